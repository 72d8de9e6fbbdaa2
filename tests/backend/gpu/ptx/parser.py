"""Decodes a kernel's PTX statements into the table of instructions that the interpreter runs."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from tests.backend.gpu.ptx.text import kernel_text, tables_of
from tests.backend.gpu.ptx.toolchain import FOLDER


def _enumeration(name):
    """The enumeration of that name in instruction.h."""
    members = re.search(rf"enum {name} \{{(.*?)\}}", (FOLDER / "instruction.h").read_text(), re.S)
    listed = enumerate(re.findall(r"(\w+)(?: = (\d+))?", members[1]))
    return IntEnum(name, {member: int(value or place) for place, (member, value) in listed})


Opcode, Type, Space, Rounding, Outcome, Special = map(
    _enumeration, ("Opcode", "Type", "Space", "Rounding", "Outcome", "Special")
)

_TYPES = {kind.name.lower(): kind for kind in Type} | {"pred": Type.U64}
_TYPES |= {f"b{bits}": Type[f"U{bits}"] for bits in (8, 16, 32, 64)}
_ORDERED = {
    "lt": Outcome.LESS, "le": Outcome.LESS | Outcome.EQUAL, "eq": Outcome.EQUAL,
    "gt": Outcome.GREATER, "ge": Outcome.GREATER | Outcome.EQUAL,
    "ne": Outcome.LESS | Outcome.GREATER, "num": Outcome.LESS | Outcome.EQUAL | Outcome.GREATER,
}  # fmt: skip
_COMPARISONS = {f"{name}u": outcomes | Outcome.UNORDERED for name, outcomes in _ORDERED.items()}
_COMPARISONS |= _ORDERED | {"nan": Outcome.UNORDERED}
# Any other modifier, such as a directed rounding or a carry, makes an instruction unknown.
_MODIFIERS = {
    *_TYPES, *_COMPARISONS, "rn", "rni", "rzi", "rmi", "rpi", "ftz", "approx", "full", "lo", "hi",
    "wide", "shiftamt", "to", "global", "const", "shared", "local", "param", "nc", "v2", "v4",
    "uni", "sync",
}  # fmt: skip
_SYNONYMS = {"barrier": "bar", "exit": "ret", "cvta": "mov"}
_SPECIAL_REGISTERS = {
    "": Special.NONE, "_": Special.DISCARD, "%tid.x": Special.TID, "%ntid.x": Special.NTID,
    "%ctaid.x": Special.CTAID, "%nctaid.x": Special.NCTAID,
}  # fmt: skip
_VARIABLE = re.compile(r"\.(shared|local) \.align (\d+) \.\w(\d+) (\w+)(?:\[(\d+)\])?")
_STATEMENT = re.compile(r"(?:@(!?)(\S+) )?(\S+) ?(.*)")
_OPERAND = re.compile(r"\{[^}]*\}|\[[^\]]*\]|[^\s,]+")
_ELEMENT = re.compile(r"[^\s,{}]+")
_ITERATIVE = {"div": 9, "sqrt": 10, "rcp": 6}  # about how many multiply-adds a card takes for each


@dataclass(frozen=True)
class Instruction:
    """The struct of that name in instruction.h, with registers and labels still by name."""

    opcode: int
    type: int
    source_type: int
    flushes: bool
    guard: str
    guard_is_negated: bool
    issue_slots: int
    double_operations: int
    mode: int = 0
    results: tuple[str, ...] = ()
    sources: tuple[str, ...] = ()
    offset: int | str = 0
    access_bytes: int = 0


class Code:
    """A kernel, decoded.

    `table` has a row for each instruction, and `statements` the text that each came from.
    `constants` gives the value of each register that stands for a number or an address.
    `parameters` has the register of each argument, and `is_written` whether a store may use it.
    """

    def __init__(self, ptx, name):
        parameters, statements = kernel_text(ptx, name)
        self.tables = {k: np.frombuffer(v, np.uint8).copy() for k, v in tables_of(ptx).items()}
        self.memory_bytes = {"shared": 0, "local": 0}
        self.constants, self.statements = {}, []
        self._addresses = {symbol: table.ctypes.data for symbol, table in self.tables.items()}
        self._registers = dict(_SPECIAL_REGISTERS)
        instructions, labels = [], {}
        for statement in statements:
            if variable := _VARIABLE.match(statement):
                self._allocate(*variable.groups())
            elif statement.endswith(":"):
                labels[statement[:-1]] = len(instructions)
            elif not statement.startswith("."):
                instructions += (decoded := _decoded(statement))
                self.statements += [statement] * len(decoded)
        self.table = np.array([self._row(each, labels) for each in instructions], dtype=np.int64)
        names = [_parameter_register(parameter, 0) for parameter in parameters]
        stored_through = _store_addresses(instructions)
        self.parameters = [self._register(name) for name in names]
        self.is_written = [name in stored_through for name in names]
        self.register_count = len(self._registers)

    def _allocate(self, space, alignment, bits, symbol, count):
        start = -(-self.memory_bytes[space] // int(alignment)) * int(alignment)
        self._addresses[symbol] = start
        self.memory_bytes[space] = start + int(bits) // 8 * int(count or 1)

    def _register(self, operand):
        if operand not in self._registers:
            self._registers[operand] = number = len(self._registers)
            if operand in self._addresses:
                self.constants[number] = self._addresses[operand]
            elif operand[:2] in ("0d", "0f"):  # the bits of a real number
                self.constants[number] = int(operand[2:], 16)
            elif operand[0] in "-0123456789":
                self.constants[number] = int(operand.rstrip("U"), 0) % 2**64
            elif not operand.startswith("%") or "." in operand or operand == "%laneid":
                raise NotImplementedError(f"the interpreter does not know {operand}")
        return self._registers[operand]

    def _row(self, instruction, labels):
        operands = (*instruction.results, "_", "_")[:2] + (*instruction.sources, *[""] * 4)[:4]
        return [
            instruction.opcode, instruction.type, instruction.source_type, instruction.mode,
            instruction.flushes, self._register(instruction.guard), instruction.guard_is_negated,
            *map(self._register, operands), labels.get(instruction.offset, instruction.offset),
            instruction.access_bytes, instruction.issue_slots, instruction.double_operations,
            0,  # the interpreter fills in the handler
        ]  # fmt: skip


def _decoded(statement):
    """The instructions for a statement: one, or one for each element of a vector access."""
    negation, guard, mnemonic, rest = _STATEMENT.match(statement).groups()
    name, *modifiers = mnemonic.split(".")
    types = [_TYPES[word] for word in modifiers if word in _TYPES] or [Type.U64]
    operands = _OPERAND.findall(rest)
    unknown = Instruction(
        Opcode.UNKNOWN, types[0], types[-1], "ftz" in modifiers, guard or "", bool(negation),
        *_cost(name, modifiers, types),
    )  # fmt: skip
    name = _SYNONYMS.get(name, name)
    if name in ("mul", "mad") and modifiers[0] in ("hi", "wide"):
        name += f"_{modifiers[0]}"
    opcode = Opcode.__members__.get(name.upper())
    is_known = opcode is not None and _MODIFIERS.issuperset(modifiers) and "|" not in rest
    if not is_known or ("hi" in modifiers and opcode != Opcode.MUL_HI):
        return [unknown]
    if opcode in (Opcode.LD, Opcode.ST):
        return _accesses(replace(unknown, opcode=opcode), modifiers, operands)
    if opcode in (Opcode.BRA, Opcode.BAR, Opcode.RET):
        return [replace(unknown, opcode=opcode, offset=operands[0] if name == "bra" else 0)]
    results, sources = _ELEMENT.findall(operands[0]), _ELEMENT.findall(" ".join(operands[1:]))
    if "{" in rest:  # a mov between a register and its halves
        if len(results) + len(sources) != 3:
            return [unknown]
        opcode = Opcode.UNPACK if len(results) == 2 else Opcode.PACK
    mode = _mode(opcode, modifiers)
    return [replace(unknown, opcode=opcode, mode=mode, results=(*results,), sources=(*sources,))]


def _mode(opcode, modifiers):
    if opcode == Opcode.SETP:
        return _COMPARISONS[modifiers[0]]
    if opcode == Opcode.CVT:
        return Rounding.__members__.get(modifiers[0].upper(), Rounding.KEEP_FRACTION)
    if opcode in (Opcode.RCP, Opcode.RSQRT):
        return 32 if {"approx", "ftz", "f64"}.issubset(modifiers) else 0
    return int("shiftamt" in modifiers)


def _accesses(access, modifiers, operands):
    loads = access.opcode == Opcode.LD
    address, values = operands[::-1] if loads else operands
    base, _, offset = address[1:-1].partition("+")
    values, size = _ELEMENT.findall(values), int(Type(access.type).name[1:]) // 8
    space = Space.READ_ONLY if "nc" in modifiers else Space.GLOBAL
    space = (
        Space.SHARED if "shared" in modifiers else Space.LOCAL if "local" in modifiers else space
    )
    elements = []
    for place, value in enumerate(values):
        start = int(offset or 0) + place * size
        if "param" in modifiers:  # parameters live in registers
            parameter = _parameter_register(base, start)
            target, origin = (value, parameter) if loads else (parameter, value)
            fields = {"results": (target,), "sources": (origin,), "issue_slots": 0}
            elements.append(replace(access, opcode=Opcode.MOV, **fields))
        else:
            fields = (
                {"results": (value,), "sources": (base,)} if loads else {"sources": (base, value)}
            )
            fields |= {"issue_slots": 0} if place else {"access_bytes": size * len(values)}
            elements.append(replace(access, mode=space, offset=start, **fields))
    return elements


def _parameter_register(parameter, offset):
    return f"%{parameter}+{offset}"


def _cost(name, modifiers, types):
    """About how many machine instructions a statement becomes, and how many of them are FP64.

    Moves, conversions of integers and left shifts mostly merge into their users, and cost nothing.
    """
    steps = 1 if "approx" in modifiers else _ITERATIVE.get(name, 1)
    is_real = bool({Type.F32, Type.F64}.intersection(types))
    is_wide = types[0] in (Type.U64, Type.S64, Type.F64) and "pred" not in modifiers
    only_copies = name in ("mov", "selp", "ld", "st", "abs", "neg", "copysign")
    if steps > 1:
        slots = 2 * steps
    elif name in (("mov", "abs", "neg") if is_real else ("mov", "cvta", "cvt", "shl")):
        slots = 0
    elif name == "selp" or (not is_real and name in ("add", "sub", "setp", "mul", "mad")):
        slots = 2 if is_wide else 1
    else:
        slots = 1
    return slots, steps if Type.F64 in types and not only_copies else 0


def _store_addresses(instructions):
    """The registers from which the address of some store to global memory is computed."""
    sources_of = defaultdict(list)
    for instruction in instructions:
        if instruction.opcode not in (Opcode.LD, Opcode.SETP):
            for result in instruction.results:
                sources_of[result] += instruction.sources
    pending = [
        each.sources[0]
        for each in instructions
        if each.opcode == Opcode.ST and each.mode == Space.GLOBAL
    ]
    found = set()
    while pending:
        if (register := pending.pop()) not in found:
            found.add(register)
            pending += sources_of[register]
    return found
