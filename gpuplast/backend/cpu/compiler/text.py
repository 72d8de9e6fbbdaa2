"""The text of the function that is being compiled. `machine` compiles one at a time."""

from itertools import count


class Text:
    def __init__(self) -> None:
        self.begin()

    def begin(self) -> None:
        self._slots: list[str] = []
        self._lines: list[str] = []
        self._numbers = count()
        self.declarations: set[str] = set()

    def do(self, instruction: str) -> None:
        self._lines.append(instruction)

    def put(self, instruction: str) -> str:
        """Write an instruction, and return the name of its result."""
        name = f"%v{next(self._numbers)}"
        self._lines.append(f"{name} = {instruction}")
        return name

    def slot(self, kind: str, items: int = 1) -> str:
        """Reserve stack memory, which LLVM turns into registers if only constants index it."""
        name = f"%v{next(self._numbers)}"
        self._slots.append(f"{name} = alloca {kind}, i64 {items}")
        return name

    def labels(self, how_many: int) -> list[str]:
        return [f"b{next(self._numbers)}" for _ in range(how_many)]

    def start(self, label: str) -> None:
        self.do(f"{label}:")

    def jump(self, label: str, then: str | None = None) -> None:
        """Write a jump to `label`, and go on at the label `then`, or at an unreachable one."""
        self.do(f"br label %{label}")
        self.start(then or self.labels(1)[0])

    def branch(self, flag: str, yes: str, no: str) -> None:
        """Write a branch on `flag`, and go on at the label `yes`."""
        self.do(f"br i1 {flag}, label %{yes}, label %{no}")
        self.start(yes)

    def function(self, head: str) -> str:
        opening = f'define {head} nounwind "min-legal-vector-width"="512" {{'
        body = [*self._slots, *self._lines, "ret void"]
        return "\n".join([opening, *body, "}", *sorted(self.declarations)])


text = Text()
