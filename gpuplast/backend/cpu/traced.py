"""A trace in LLVM's language, with a point in each lane.

Its words are `HEADER`, and then for each argument a number, or an address and the strides of its
rows in bytes. Each task leaves its share of the totals, and a second function adds those up.
"""

import struct
from collections.abc import Sequence

from gpuplast.backend.cpu.machine import ENTRY, has_feature
from gpuplast.backend.tracing import Trace
from gpuplast.backend.tracing.graph import EXACT, LIBRARY, Node

HEADER = ("count", "task_points", "constants", "shares", "totals", "only")

_LANES = 8
_NUMBERS, _FLAGS, _WORDS = (f"<{_LANES} x {item}>" for item in ("double", "i1", "i64"))
_ITEMS = {
    "d": ("double", "f64", 8), "f": ("float", "f32", 4), "?": ("i8", "i8", 1), "b": ("i8", "i8", 1),
    "h": ("i16", "i16", 2), "i": ("i32", "i32", 4), "l": ("i64", "i64", 8), "q": ("i64", "i64", 8),
}  # fmt: skip
_BINARY = {
    "add": "fadd contract", "subtract": "fsub contract", "multiply": "fmul contract",
    "divide": "fdiv", "less": "fcmp olt", "less_equal": "fcmp ole", "equal": "fcmp oeq",
    "not_equal": "fcmp une", "logical_and": "and", "logical_or": "or", "logical_xor": "xor",
}  # fmt: skip


def _vector(item: str, values: Sequence[object]) -> str:
    return "<" + ", ".join(f"{item} {value}" for value in values) + ">"


_ALL = _vector("i1", ["true"] * _LANES)


def source_of(trace: Trace, is_masked: bool) -> str:
    writer = _Writer(trace, is_masked)
    functions = [writer.group(), writer.entry(), writer.finish()]
    return "\n".join([*functions, *sorted(writer.declared), "!0 = !{}"])


class _Writer:
    """Writes the three LLVM functions of a trace, an instruction at a time."""

    def __init__(self, trace: Trace, is_masked: bool) -> None:
        self.declared: set[str] = set()
        self._trace, self._is_masked = trace, is_masked
        self._lines: list[str] = []
        self._values: dict[int, str] = {}
        self._first_words = [len(HEADER)]
        for slot in trace.slots:
            self._first_words.append(self._first_words[-1] + 1 + len(slot.rows))

    def group(self) -> str:
        """The function that treats the points from %at on, in the lanes of %lanes."""
        trace, mask = self._trace, "%lanes"
        carried = [k for k, node in enumerate(trace.nodes) if node.operation == "carried"]
        self._lines = [f"%carried{k} = alloca {_NUMBERS}" for k in carried]
        if self._is_masked:
            at = self._put(f"getelementptr i8, ptr {self._word('only', 'ptr')}, i64 %at")
            mask = self._loaded(at, "?", 1, mask)
            self._lines += [f"br i1 {self._any(mask)}, label %work, label %skip", "skip:"]
            self._lines += ["ret void", "work:"]
        self._scope(0, mask)
        for store in trace.stores:
            slot, at = trace.slots[store.slot], self._address(store.slot, store.row)
            self._store(at, slot.dtype, slot.step, self._values[store.node], mask)
        for k, (kind, node) in enumerate(trace.totals):
            at = self._put(f"getelementptr {_NUMBERS}, ptr %sums, i64 {k}")
            in_lanes = self._select(mask, self._values[node], "zeroinitializer")
            total = self._operation(kind, [self._put(f"load {_NUMBERS}, ptr {at}"), in_lanes])
            self._lines.append(f"store {_NUMBERS} {total}, ptr {at}")
        parameters = f"ptr %words, i64 %at, {_FLAGS} %lanes, ptr %sums"
        return self._function(f"internal void @group({parameters}) alwaysinline")

    def entry(self) -> str:
        """The function that runs one task: its points group by group, and then its totals."""
        put, totals = self._put, self._trace.totals
        sums = f"[{len(totals)} x {_NUMBERS}]"
        self._lines = [f"%sums = alloca {sums}", f"store {sums} zeroinitializer, ptr %sums"]
        length = self._word("task_points")
        first = put(f"mul i64 %task, {length}")
        end = self._call(
            "i64",
            "llvm.smin.i64",
            [("i64", self._word("count")), ("i64", put(f"add i64 {first}, {length}"))],
        )
        self._lines += ["br label %start", "start:", "br label %turn", "turn:"]
        self._lines.append(f"%at = phi i64 [{first}, %start], [%next, %done]")
        left = put(f"sub i64 {end}, %at")
        lanes = put(
            f"icmp slt {_WORDS} {_vector('i64', range(_LANES))}, {self._splat('i64', left)}"
        )
        # Masks cost nothing with AVX-512. Elsewhere, full groups get code of their own.
        is_full = "false" if has_feature("avx512bw") else put(f"icmp sge i64 {left}, {_LANES}")
        self._lines.append(f"br i1 {is_full}, label %full, label %partial")
        for label, mask in (("full", _ALL), ("partial", lanes)):
            call = f"call void @group(ptr %words, i64 %at, {_FLAGS} {mask}, ptr %sums)"
            self._lines += [f"{label}:", call, "br label %done"]
        self._lines += ["done:", f"%next = add i64 %at, {_LANES}"]
        self._lines += [
            f"br i1 {put(f'icmp slt i64 %next, {end}')}, label %turn, label %end",
            "end:",
        ]
        for k, (kind, _) in enumerate(totals):
            total = put(
                f"load {_NUMBERS}, ptr {put(f'getelementptr {_NUMBERS}, ptr %sums, i64 {k}')}"
            )
            for half in (4, 2, 1):
                picks = _vector("i32", [lane ^ half for lane in range(_LANES)])
                other = put(
                    f"shufflevector {_NUMBERS} {total}, {_NUMBERS} poison, <{_LANES} x i32> {picks}"
                )
                total = self._operation(kind, [total, other])
            self._lines.append(
                f"store double {self._lane(total, 0)}, ptr {self._share('%task', k)}"
            )
        return self._function(f"void @{ENTRY}(ptr noalias %words, i64 %task)")

    def finish(self) -> str:
        """The function that gathers the totals of all tasks in those of the first."""
        put, totals = self._put, self._trace.totals
        self._lines = ["br label %start", "start:", "br label %turn", "turn:"]
        self._lines.append("%task = phi i64 [1, %start], [%next, %add]")
        first = put(f"mul i64 %task, {self._word('task_points')}")
        goes_on = put(f"icmp slt i64 {first}, {self._word('count')}")
        self._lines += [f"br i1 {goes_on}, label %add, label %end", "add:"]
        for k, (kind, _) in enumerate(totals):
            places = [self._share(task, k) for task in ("0", "%task")]
            both = [self._splat("double", put(f"load double, ptr {at}")) for at in places]
            total = self._lane(self._operation(kind, both), 0)
            self._lines.append(f"store double {total}, ptr {places[0]}")
        self._lines += ["%next = add i64 %task, 1", "br label %turn", "end:"]
        for k in range(len(totals)):
            at = put(f"getelementptr double, ptr {self._word('totals', 'ptr')}, i64 {k}")
            total = put(f"load double, ptr {self._share('0', k)}")
            self._lines.append(f"store double {total}, ptr {at}")
        return self._function(f"void @{ENTRY}_finish(ptr noalias %words, i64 %unused)")

    def _scope(self, loop: int, mask: str) -> None:
        for number, node in self._trace.scope(loop):
            if node.operation == "loop":
                self._loop(number, node, mask)
            else:
                self._values[number] = self._value(number, node, mask)

    def _value(self, number: int, node: Node, mask: str) -> str:
        put, operation, detail = self._put, node.operation, node.detail
        if operation == "result":
            number = self._trace.nodes[node.operands[0]].operands[detail]
        if operation in ("result", "carried"):
            return put(f"load {_NUMBERS}, ptr %carried{number}")
        operands = [self._values[each] for each in node.operands]
        if operation == "input":
            return self._input(detail[0], detail[1], mask)
        if operation == "constant":
            if node.is_flag:
                return _ALL if detail else "zeroinitializer"
            return _vector("double", [f"0x{struct.pack('>d', detail).hex()}"] * _LANES)
        if operation in ("tabled", "lookup"):
            at = put(f"getelementptr double, ptr {self._word('constants', 'ptr')}, i64 {detail}")
            if operation == "tabled":
                return self._splat("double", put(f"load double, ptr {at}, !invariant.load !0"))
            places = put(f"fptosi {_NUMBERS} {operands[0]} to {_WORDS}")
            return self._gathered(
                put(f"getelementptr double, ptr {at}, {_WORDS} {places}"), "d", mask
            )
        if operation == "where":
            return self._select(*operands, kind=_FLAGS if node.is_flag else _NUMBERS)
        return self._operation(operation, operands)

    def _operation(self, name: str, operands: list[str]) -> str:
        put, first, last = self._put, operands[0], operands[-1]
        if name in _BINARY:
            kind = _FLAGS if name.startswith("logical") else _NUMBERS
            return put(f"{_BINARY[name]} {kind} {first}, {last}")
        if name in ("maximum", "minimum"):  # as in NumPy, a NaN wins
            wins = put(f"fcmp {'ogt' if name == 'maximum' else 'olt'} {_NUMBERS} {first}, {last}")
            is_nan = put(f"fcmp uno {_NUMBERS} {first}, {first}")
            return self._select(is_nan, first, self._select(wins, first, last))
        if name in EXACT:
            given = [(_NUMBERS, each) for each in operands]
            return self._call(_NUMBERS, f"llvm.{EXACT[name]}.v{_LANES}f64", given)
        if name in LIBRARY:
            result = "poison"
            for lane in range(_LANES):
                given = [("double", self._lane(each, lane)) for each in operands]
                in_lane = self._call("double", LIBRARY[name], given)
                result = put(f"insertelement {_NUMBERS} {result}, double {in_lane}, i32 {lane}")
            return result
        unary = {
            "negative": f"fneg {_NUMBERS} {first}",
            "logical_not": f"xor {_FLAGS} {first}, {_ALL}",
            "number": f"uitofp {_FLAGS} {first} to {_NUMBERS}",
        }
        return put(unary[name])

    def _loop(self, number: int, node: Node, mask: str) -> None:
        """Write a loop. A lane that is done keeps its values while the others go on."""
        put, (loop, limit) = self._put, node.detail
        carried, starts, nexts, goes_on = self._trace.loop_parts(node)
        for k, start in zip(carried, starts, strict=True):
            self._lines.append(f"store {_NUMBERS} {self._values[start]}, ptr %carried{k}")
        before, body, again, after = (
            f"{name}{number}" for name in ("before", "body", "again", "after")
        )
        self._lines += [f"br label %{before}", f"{before}:", f"br label %{body}", f"{body}:"]
        turn = put(f"phi i64 [0, %{before}], [%turn{number}, %{again}]")
        active = put(f"phi {_FLAGS} [{mask}, %{before}], [%active{number}, %{again}]")
        self._scope(loop, active)
        self._lines.append(f"%active{number} = and {_FLAGS} {active}, {self._values[goes_on]}")
        for k, following in zip(carried, nexts, strict=True):
            kept = self._select(f"%active{number}", self._values[following], self._values[k])
            self._lines.append(f"store {_NUMBERS} {kept}, ptr %carried{k}")
        self._lines += [f"br label %{again}", f"{again}:", f"%turn{number} = add i64 {turn}, 1"]
        has_time = put(f"icmp slt i64 %turn{number}, {limit}")
        repeats = put(f"and i1 {has_time}, {self._any(f'%active{number}')}")
        self._lines += [f"br i1 {repeats}, label %{body}, label %{after}", f"{after}:"]

    def _input(self, place: int, row: tuple[int, ...], mask: str) -> str:
        slot = self._trace.slots[place]
        if not slot.dtype:
            return self._splat("double", self._word(self._first_words[place], "double"))
        return self._loaded(self._address(place, row), slot.dtype, slot.step, mask)

    def _address(self, place: int, row: tuple[int, ...]) -> str:
        put, slot, first = self._put, self._trace.slots[place], self._first_words[place]
        at = self._word(first, "ptr")
        for axis, index in enumerate(row, start=1):
            offset = put(f"mul i64 {self._word(first + axis)}, {index}")
            at = put(f"getelementptr i8, ptr {at}, i64 {offset}")
        item = put(f"mul i64 %at, {slot.step}")
        return put(f"getelementptr {_ITEMS[slot.dtype][0]}, ptr {at}, i64 {item}")

    def _loaded(self, at: str, dtype: str, step: int, mask: str) -> str:
        item, _, _ = _ITEMS[dtype]
        kind = f"<{_LANES} x {item}>"
        if step == 0:
            values = self._splat(item, self._put(f"load {item}, ptr {at}"))
        elif step == 1:
            values = self._masked("load", dtype, ("ptr", at), mask)
        else:
            values = self._gathered(self._strided(at, item, step), dtype, mask)
        if dtype == "?":
            return self._put(f"icmp ne {kind} {values}, zeroinitializer")
        change = "fpext" if dtype == "f" else "sitofp"
        return values if dtype == "d" else self._put(f"{change} {kind} {values} to {_NUMBERS}")

    def _store(self, at: str, dtype: str, step: int, values: str, mask: str) -> None:
        item, _, _ = _ITEMS[dtype]
        if dtype != "d":
            change = {"?": f"zext {_FLAGS}", "f": f"fptrunc {_NUMBERS}"}.get(
                dtype, f"fptosi {_NUMBERS}"
            )
            values = self._put(f"{change} {values} to <{_LANES} x {item}>")
        if step == 1:
            self._masked("store", dtype, ("ptr", at), mask, values)
        else:
            self._masked(
                "scatter", dtype, (f"<{_LANES} x ptr>", self._strided(at, item, step)), mask, values
            )

    def _strided(self, at: str, item: str, step: int) -> str:
        offsets = _vector("i64", [lane * step for lane in range(_LANES)])
        return self._put(f"getelementptr {item}, ptr {at}, {_WORDS} {offsets}")

    def _gathered(self, addresses: str, dtype: str, mask: str) -> str:
        return self._masked("gather", dtype, (f"<{_LANES} x ptr>", addresses), mask)

    def _masked(
        self, way: str, dtype: str, at: tuple[str, str], mask: str, values: str = ""
    ) -> str:
        item, short, size = _ITEMS[dtype]
        kind, middle = f"<{_LANES} x {item}>", [at, ("i32", str(size)), (_FLAGS, mask)]
        name = f"llvm.masked.{way}.v{_LANES}{short}.{'p0' if at[0] == 'ptr' else f'v{_LANES}p0'}"
        if values:
            return self._call("void", name, [(kind, values), *middle])
        return self._call(kind, name, [*middle, (kind, "zeroinitializer")])

    def _share(self, task: str, total: int) -> str:
        kind, shares = f"[{len(self._trace.totals)} x double]", self._word("shares", "ptr")
        return self._put(f"getelementptr {kind}, ptr {shares}, i64 {task}, i64 {total}")

    def _word(self, place: int | str, kind: str = "i64") -> str:
        number = HEADER.index(place) if isinstance(place, str) else place
        at = self._put(f"getelementptr i64, ptr %words, i64 {number}")
        return self._put(f"load {kind}, ptr {at}, !invariant.load !0")

    def _splat(self, item: str, value: str) -> str:
        kind = f"<{_LANES} x {item}>"
        single = self._put(f"insertelement {kind} poison, {item} {value}, i32 0")
        return self._put(
            f"shufflevector {kind} {single}, {kind} poison, <{_LANES} x i32> zeroinitializer"
        )

    def _lane(self, values: str, lane: int) -> str:
        return self._put(f"extractelement {_NUMBERS} {values}, i32 {lane}")

    def _select(self, flags: str, yes: str, no: str, *, kind: str = _NUMBERS) -> str:
        return self._put(f"select {_FLAGS} {flags}, {kind} {yes}, {kind} {no}")

    def _any(self, flags: str) -> str:
        return self._call("i1", f"llvm.vector.reduce.or.v{_LANES}i1", [(_FLAGS, flags)])

    def _call(self, result: str, name: str, given: list[tuple[str, str]]) -> str:
        self.declared.add(f"declare {result} @{name}({', '.join(kind for kind, _ in given)})")
        call = f"call {result} @{name}({', '.join(map(' '.join, given))})"
        if result != "void":
            return self._put(call)
        self._lines.append(call)
        return ""

    def _put(self, instruction: str) -> str:
        name = f"%v{len(self._lines)}"
        self._lines.append(f"{name} = {instruction}")
        return name

    def _function(self, head: str) -> str:
        attributes = '"min-legal-vector-width"="512"'
        return "\n".join([f"define {head} nounwind {attributes} {{", *self._lines, "ret void", "}"])
