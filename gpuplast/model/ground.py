"""Weight, water and the initial state. The fields of the classes are the keys of a case file."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

from gpuplast import checks
from gpuplast.errors import InputError, log
from gpuplast.formula import Field
from gpuplast.materials.base import Material
from gpuplast.mesh.selection import Selection


@dataclass(frozen=True)
class Head:
    """The level of the water that meets `on`. Nodes above that level are not held to it."""

    on: Selection
    value: Field
    _: KW_ONLY
    name: str | None = None
    stages: Sequence[str | int] | None = None


@dataclass(frozen=True)
class SeepageFace:
    """A face through which water may leave, while it is on the boundary."""

    on: Selection
    _: KW_ONLY
    name: str | None = None
    stages: Sequence[str | int] | None = None


@dataclass(frozen=True)
class Drain:
    """Nodes through which water may leave, buried or not. It never feeds the ground.

    It keeps their heads from rising above its `level`, as in a pumped well, or else above the
    nodes themselves.
    """

    on: Selection
    _: KW_ONLY
    level: Field | None = None
    name: str | None = None
    stages: Sequence[str | int] | None = None


WaterCondition = Head | SeepageFace | Drain


@dataclass(frozen=True, kw_only=True)
class Water:
    """Pore pressure, from one of `table`, `pressure`, `ratio`, or seepage between each `head`.

    A table is a level, a formula for one, or points along it. A ratio is of the weight above.
    Water may leave through each `seepage_face` and `drain`, and all other faces are impermeable.
    Those in `sealed_face` are meant to hold water back, and so get no warning for it.
    """

    unit_weight: float
    table: Any = None
    pressure: Field | None = None
    ratio: Field | None = None
    head: Sequence[Head] = ()
    seepage_face: Selection | SeepageFace | Sequence[Selection | SeepageFace] | None = None
    drain: Sequence[Drain] = ()
    sealed_face: Selection | Sequence[Selection] | None = None

    def __post_init__(self) -> None:
        checks.positive(self.unit_weight, "unit_weight")
        heads = checks.listed(self.head)
        object.__setattr__(self, "head", heads)
        if not all(isinstance(each, Head) for each in heads):
            raise InputError('give each as in { on = "pond", value = 26 }.', "head")
        object.__setattr__(self, "drain", checks.listed(self.drain))
        if not all(isinstance(each, Drain) for each in self.drain):
            raise InputError('give each as in { on = "x == 5 and y >= 2" }.', "drain")
        has_faces = self.seepage_face is not None or self.sealed_face is not None
        if (has_faces or self.drain) and not heads:
            raise InputError(
                "seepage needs a head, which feeds it. Add one, in place of any table, pressure or "
                "ratio; or remove each seepage_face, drain and sealed_face.",
                "head",
            )
        given = [key for key in ("table", "pressure", "ratio") if getattr(self, key) is not None]
        given += ["head"] * bool(heads)
        if len(given) != 1:
            found = f"it has both {' and '.join(given)}" if given else "nothing says where it is"
            raise InputError(f"{found}. Give one of table, pressure, ratio and head.")

    def _conditions(self) -> dict[str, WaterCondition]:
        """The heads, seepage faces and drains, by their keys."""
        faces = [
            each if isinstance(each, SeepageFace) else SeepageFace(each)
            for each in checks.listed(self.seepage_face)
        ]
        by_kind: dict[str, Sequence[WaterCondition]] = {
            "head": self.head, "seepage_face": faces, "drain": self.drain,
        }  # fmt: skip
        return {
            f"water.{kind}[{index}]": condition
            for kind, conditions in by_kind.items()
            for index, condition in enumerate(conditions)
        }

    def _with_selections(self, selection_for: Callable[[str, Selection], Selection]) -> Self:
        """A copy in which each condition is on `selection_for(its key, its selection)`."""

        def changed(kind: str, index: int, given: Any) -> Any:
            key = f"water.{kind}[{index}]"
            if isinstance(given, WaterCondition):
                return replace(given, on=selection_for(key, given.on))
            return selection_for(key, given)

        changes: dict[str, Any] = {
            kind: [changed(kind, index, given) for index, given in enumerate(listed)]
            for kind in ("head", "seepage_face", "drain", "sealed_face")
            if (listed := checks.listed(getattr(self, kind)))
        }
        return replace(self, **changes)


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


def warn_of_missing_weight(materials: Sequence[Material]) -> None:
    weighs = [material.unit_weight is not None for material in materials]
    if any(weighs) and not all(weighs):
        log.warning(
            "material[%d] has no unit_weight, so it weighs nothing, although material[%d] has one. "
            "Give it its weight per volume, or unit_weight = 0 if that is meant.",
            weighs.index(False), weighs.index(True),
        )  # fmt: skip
