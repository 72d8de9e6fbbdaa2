"""Water and the initial state. Their fields are the keys of a case file."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from gpuplast import checks
from gpuplast.errors import InputError
from gpuplast.formula import Field
from gpuplast.mesh.selection import Selection


@dataclass(frozen=True)
class Head:
    """The level of the water that meets `on`. Nodes above that level are not held to it."""

    on: Selection
    value: Field
    _: KW_ONLY
    name: str | None = None


@dataclass(frozen=True, kw_only=True)
class Water:
    """Pore pressure, from one of `table`, `pressure`, `ratio`, or seepage between each `head`.

    A table is a level, a formula for one, or points along it. A ratio is of the weight above.
    Water may seep out of the `seepage_face`, and all other faces are impermeable.
    """

    unit_weight: float
    table: Any = None
    pressure: Field | None = None
    ratio: Field | None = None
    head: Sequence[Head] = ()
    seepage_face: Selection | Sequence[Selection] | None = None

    def __post_init__(self) -> None:
        checks.positive(self.unit_weight, "unit_weight")
        heads = checks.listed(self.head)
        object.__setattr__(self, "head", heads)
        if not all(isinstance(each, Head) for each in heads):
            raise InputError('give each as in { on = "pond", value = 26 }.', "head")
        if self.seepage_face is not None and not heads:
            raise InputError("seepage needs a head, which feeds it. Add one.", "head")
        given = [key for key in ("table", "pressure", "ratio") if getattr(self, key) is not None]
        given += ["head"] * bool(heads)
        if len(given) != 1:
            found = f"it has both {' and '.join(given)}" if given else "nothing says where it is"
            raise InputError(f"{found}. Give one of table, pressure, ratio and head.")


@dataclass(frozen=True, kw_only=True)
class Initial:
    """The effective stress at time 0, with no displacement: by `k0`, or given as `stress`.

    A material's own `k0` overrides this one. The stress is in the order xx, yy, zz, xy, yz, zx.
    """

    k0: Field | None = None
    stress: Sequence[Field] | None = None

    def __post_init__(self) -> None:
        if self.k0 is not None and self.stress is not None:
            raise InputError("it has both k0 and stress. Give one of them.")
