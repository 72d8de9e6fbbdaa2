"""Reads the text of a PTX module: a kernel's parameters and statements, and tables of constants."""

import re

_CALL = re.compile(r"call\S* (?:\((\w+)\), )?(\w+), \((.*)\)")
_TABLE = re.compile(r"\.(?:global|const) .* \.b8 (\w+)\[(\d+)\] = \{(.*)\}")


def kernel_text(ptx, name):
    """The names of a kernel's parameters, and its statements with all calls inlined."""
    ptx = re.sub(r"//.*", "", ptx)
    parameters, statements = _function_text(ptx, r"\.entry", name)
    shared_with_other_kernels = re.findall(r"(?m)^(\.shared .*);", ptx)
    return parameters, shared_with_other_kernels + statements


def tables_of(ptx):
    """The bytes of each table by name, such as the coefficients of sine and cosine."""
    return {
        name: bytes(map(int, values.split(","))).ljust(int(size), b"\0")
        for name, size, values in _TABLE.findall(ptx)
    }


def _function_text(ptx, kind, name):
    found = re.search(rf"{kind}[^\n]*?\b{name}\(([^)]*)\)[^{{;]*\{{(.*?)\n\}}", ptx, re.S)
    if not found:
        raise LookupError(f"the module does not define {name}")
    body = re.sub(r"(\$\w+:)", r"\1;", found[2])  # a label becomes a statement
    body = re.sub(r"(?m)^\s*\{(?=\s*(?:$|\.reg))|^\s*\}\s*$|(?<=;)\s*\}", "", body)  # scopes
    statements = []
    for number, piece in enumerate(body.split(";")):
        statement = " ".join(piece.split())
        if call := _CALL.match(statement):
            statements += _inlined(ptx, *call.groups(), suffix=f"_{number}")
        elif statement:
            statements.append(statement)
    return re.findall(r"(\w+)\s*(?:,|$)", found[1].strip()), statements


def _inlined(ptx, result, name, arguments, suffix):
    """The statements of a call, whose registers and labels get a `suffix` to keep them apart."""
    parameters, statements = _function_text(ptx, r"\.func", name)
    renamed = dict(zip(parameters, arguments.replace(",", " ").split(), strict=True))
    renamed["func_retval0"] = result
    for statement in statements:
        statement = re.sub(r"[%$]\w+", rf"\g<0>{suffix}", statement)
        statement = re.sub(r"\w+", lambda word: renamed.get(word[0], word[0]), statement)
        yield f"bra $return{suffix}" if statement == "ret" else statement
    yield f"$return{suffix}:"
