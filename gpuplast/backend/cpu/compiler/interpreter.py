"""Python's statements, on symbols and on constants alike."""

import ast
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

from gpuplast.backend.cpu.compiler.expressions import OPERATORS, Variable, current, evaluate, truth
from gpuplast.backend.cpu.compiler.text import text
from gpuplast.backend.cpu.compiler.values import INTEGER, POINTER, Value, call, converted

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Mark a function for compiling, so that it may loop and branch on data.

    It is an entry point, which takes a task's number and the arguments of `launch.job`, or a
    function that one calls.
    """

    @wraps(function)
    def inlined(*arguments: Any) -> Any:
        definition = _definitions(function.__code__.co_filename)[function.__name__]
        given = zip((parameter.arg for parameter in definition.args.args), arguments, strict=True)
        return _Call(definition, function.__globals__ | dict(given)).run()

    return cast(_Function, inlined)


@cache
def _definitions(file: str) -> dict[str, ast.FunctionDef]:
    module = ast.parse(Path(file).read_text("utf-8"))
    return {node.name: node for node in module.body if isinstance(node, ast.FunctionDef)}


@cache
def _names_in(node: ast.AST, use: type) -> list[str]:
    found = (name for name in ast.walk(node) if isinstance(name, ast.Name))
    return list(dict.fromkeys(name.id for name in found if isinstance(name.ctx, use)))


class _Call:
    def __init__(self, definition: ast.FunctionDef, names: dict[str, Any]) -> None:
        self._definition, self._names, self._end = definition, names, text.labels(1)[0]
        self._loops: list[tuple[str, str] | None] = []  # where `continue` and `break` lead

    def run(self) -> Any:
        """Inline the function's body. Only its last statement may return a value."""
        *body, last = self._definition.body
        has_scratch = "scratch" in _names_in(self._definition, ast.Load)
        stack = call("stacksave.p0", POINTER) if has_scratch else None
        self._block(body)
        result = self._of(last.value) if isinstance(last, ast.Return) else self._block([last])
        text.jump(self._end, self._end)
        if has_scratch:
            call("stackrestore.p0", None, stack)
        return result

    def _of(self, node: Any) -> Any:
        return evaluate(node, self._names)

    def _block(self, statements: list[ast.stmt]) -> Any:
        for statement in statements:
            try:
                self._statement(statement)
            except (TypeError, KeyError) as error:
                error.add_note(f"in {self._definition.name}, line {statement.lineno}")
                raise

    def _statement(self, node: ast.stmt) -> None:
        match node:
            case ast.Expr(value):
                self._of(value)
            case ast.Assign(targets, value):
                result = self._of(value)
                for target in targets:
                    self._assign(target, result)
            case ast.AugAssign(target, sign, value):
                self._assign(target, OPERATORS[type(sign)](self._of(target), self._of(value)))
            case ast.If():
                self._if(node)
            case ast.For(ast.Name(name), ast.Call(ast.Name("range"), bounds), _, []):
                start = [0] if len(bounds) == 1 else []
                self._count(node, name, *start, *map(self._of, bounds))
            case ast.For(_, over, _, []):
                self._unroll(node, self._of(over))
            case ast.While(test, _, []):
                self._loop(node, lambda: truth(self._of(test)), lambda: None)
            case ast.Continue() | ast.Break() if self._loops[-1]:
                text.jump(self._loops[-1][isinstance(node, ast.Break)])
            case ast.Return(None):
                text.jump(self._end)
            case _:
                raise TypeError(f"a kernel cannot have this here: {ast.unparse(node)}")

    def _assign(self, target: ast.expr, value: Any) -> None:
        match target:
            case ast.Name(name):
                self._names[name] = _updated(self._names.get(name), value)
            case ast.Tuple(items):
                for item, item_value in zip(items, value, strict=True):
                    self._assign(item, item_value)
            case ast.Subscript(owner, index):
                self._of(owner)[self._of(index)] = value
            case _:
                raise TypeError(f"a kernel cannot set {ast.unparse(target)}")

    def _if(self, node: ast.If) -> None:
        if not isinstance(flag := truth(self._of(node.test)), Value):
            self._block(node.body if flag else node.orelse)
            return
        yes, no, end = text.labels(3)
        with self._varying(node):
            text.branch(flag.name, yes, no)
            for block, following in ((node.body, no), (node.orelse, end)):
                before = dict(self._names)
                self._block(block)
                self._names = before
                text.jump(end, following)

    def _unroll(self, node: ast.For, items: Any) -> None:
        self._loops.append(None)
        for item in items:
            self._forget(node.target)
            self._assign(node.target, item)
            self._block(node.body)
        self._forget(node.target)
        self._loops.pop()

    def _count(self, node: ast.For, name: str, start: Any, stop: Any, step: int = 1) -> None:
        if not isinstance(start, Value) and not isinstance(stop, Value):
            self._unroll(node, range(start, stop, step))
            return
        counter, is_rising = (
            Variable(converted(start, INTEGER)),
            isinstance(step, Value) or step > 0,
        )

        def goes_on() -> Any:
            self._names[name] = at = counter.get()
            return at < stop if is_rising else at > stop

        self._forget(node.target)
        self._loop(node, goes_on, lambda: counter.set(counter.get() + step))

    def _loop(
        self, node: ast.For | ast.While, goes_on: Callable[[], Any], advance: Callable[[], None]
    ) -> None:
        head, body, foot, end = text.labels(4)
        with self._varying(node):
            text.jump(head, head)
            text.branch(goes_on().name, body, end)
            self._loops.append((foot, end))
            self._block(node.body)
            self._loops.pop()
            text.jump(foot, foot)
            advance()
            text.jump(head, end)

    def _forget(self, target: ast.expr) -> None:
        for name in _names_in(target, ast.Store):
            self._names.pop(name, None)

    @contextmanager
    def _varying(self, node: ast.stmt) -> Iterator[None]:
        """Within this context, the existing names that the statement assigns are `Variable`s."""
        before = dict(self._names)
        stored = _names_in(node, ast.Store)
        assigned = [name for name in stored if name in before and not _varies(before[name])]
        before |= {name: _variable(before[name]) for name in assigned}
        self._names = dict(before)
        yield
        self._names = before | {name: current(before[name]) for name in assigned}


def _varies(held: Any) -> bool:
    return all(map(_varies, held)) if isinstance(held, tuple) else isinstance(held, Variable)


def _variable(value: Any) -> Any:
    return tuple(map(_variable, value)) if isinstance(value, tuple) else Variable(value)


def _updated(held: Any, value: Any) -> Any:
    if not _varies(held):
        return value
    if isinstance(held, tuple):
        return tuple(_updated(*pair) for pair in zip(held, value, strict=True))
    held.set(value)
    return held
