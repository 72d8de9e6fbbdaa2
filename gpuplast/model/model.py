"""The model: all that a case file holds."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Self

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.assembly.formulation import DEFAULT
from gpuplast.errors import InputError
from gpuplast.materials import Material
from gpuplast.mesh import Mesh
from gpuplast.model.conditions import Load, Support
from gpuplast.model.constraints import Constraint
from gpuplast.model.ground import Initial, Water
from gpuplast.model.nodes import Reference
from gpuplast.model.reports import Diagram, Line, Probe, Section
from gpuplast.model.rules import NO_FORMER_RULES, FormerRule, FormerRules
from gpuplast.model.settings import Analysis, Output, Solver, Steps
from gpuplast.model.source import DeckSource
from gpuplast.model.stages import Stage, Timeline


@dataclass(frozen=True, eq=False)
class Element:
    """The `formulation` and `quadrature` of the cells in `region`, in place of the model's."""

    region: Any
    _: KW_ONLY
    formulation: str | None = None
    quadrature: int | Mapping[str, int] | None = None


_LISTS = {
    "materials": Material, "supports": Support, "loads": Load, "probes": Probe,
    "references": Reference, "constraints": Constraint, "stages": Stage, "elements": Element,
    "contacts": Constraint, "interfaces": Constraint, "bars": Constraint, "sections": Section,
    "lines": Line, "diagrams": Diagram,
}  # fmt: skip
CONSTRAINT_LISTS = ("constraints", "contacts", "interfaces", "bars")
_SINGLES = {"mesh": Mesh, "steps": Steps, "solver": Solver, "analysis": Analysis, "output": Output}


@dataclass(frozen=True, eq=False)
class Model:
    """A plain description of an analysis. `check` tests it against its mesh, as does a solve.

    Its arguments are the tables of a case file, and the keys of the table [model]. Wherever a list
    goes, so does a single entry. The keys of [model] are these:

    - `kind` (2D only) is "plane-strain" by default, or "plane-stress" or "axisymmetric".
    - `thickness` is that of a plane model, by default 1.
    - `strain` is "small" or "finite".
    - `quadrature` is the number of points per cell, or that by cell, as in `{"tri6": 3}`.
    - `formulation` may be "displacement", "b-bar", "reduced", "incompatible" or "mixed". By default
      it is the first, and for nearly incompressible rubber the last. `elements` set it and the
      quadrature for some regions.
    - `down` is the direction of gravity: by default, against the last axis.
    - `initial_temperature` is that at which there is no strain, and from which a `Temperature`
      rises: a number, a formula, or an array by node. Tables in temperature need it.
    - With `watch_rotation`, a run reports its largest rotation.
    - Parts of the mesh that touch without sharing nodes are refused, unless `allow_touching`.
    """

    mesh: Mesh
    materials: Sequence[Material]
    supports: Sequence[Support] = ()
    loads: Sequence[Load] = ()
    _: KW_ONLY
    steps: Steps = field(default_factory=Steps)
    probes: Sequence[Probe] = ()
    sections: Sequence[Section] = ()
    lines: Sequence[Line] = ()
    diagrams: Sequence[Diagram] = ()
    references: Sequence[Reference] = ()
    constraints: Sequence[Constraint] = ()
    contacts: Sequence[Constraint] = ()
    interfaces: Sequence[Constraint] = ()
    bars: Sequence[Constraint] = ()
    stages: Sequence[Stage] = ()
    water: Water | None = None
    initial: Initial | None = None
    down: Sequence[float] | None = None
    kind: str | None = None
    strain: str = "small"
    thickness: float | None = None
    initial_temperature: Any = None
    quadrature: int | Mapping[str, int] | None = None
    formulation: str = DEFAULT
    elements: Sequence[Element] = ()
    allow_touching: bool = False
    watch_rotation: bool = False
    analysis: Analysis = field(default_factory=Analysis)
    solver: Solver = field(default_factory=Solver)
    output: Output = field(default_factory=Output)
    title: str = ""
    _source: DeckSource | None = field(default=None, repr=False)
    _former_rules: FormerRules = field(default=NO_FORMER_RULES, repr=False)

    def __post_init__(self) -> None:
        for name, kind in _LISTS.items():
            given = getattr(self, name)
            listed = tuple(given) if checks.is_list(given) else (given,)
            for entry in listed:
                _require(entry, kind, name)
                if isinstance(entry, Constraint) and f"{entry._table}s" != name:
                    raise InputError(
                        f"a {type(entry).__name__} does not fit. Put it in {entry._table}s.", name
                    )
            object.__setattr__(self, name, listed)
        for name, single in _SINGLES.items():
            _require(getattr(self, name), single, name)
        for name, optional in (("water", Water), ("initial", Initial)):
            if getattr(self, name) is not None:
                _require(getattr(self, name), optional, name)
        if self.title != "":
            checks.text(self.title, "title")

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed."""
        return replace(self, **changes)


def keyed_constraints(model: Model) -> dict[str, Constraint]:
    """The constraints, contacts, interfaces and bars, by keys such as "contact[0]"."""
    return {
        f"{each._table}[{index}]": each
        for name in CONSTRAINT_LISTS
        for index, each in enumerate(getattr(model, name))
    }


def can_yield(model: Model) -> bool:
    return any(material.can_yield for material in model.materials)


def has_gravity(model: Model) -> bool:
    weighs = any(material.unit_weight is not None for material in model.materials)
    return bool(weighs or model.water or model.initial)


def is_ground(model: Model) -> bool:
    return has_gravity(model) or changes_cells(model)


def changes_cells(model: Model) -> bool:
    return any(checks.listed(each.remove) or checks.listed(each.add) for each in model.stages)


def has_loaded_start(model: Model) -> bool:
    """Whether the temperatures, supports' values and springs of time 0 are in its initial state."""
    return bool(model.initial) and FormerRule.INITIAL_TEMPERATURE_AGAIN not in model._former_rules


def ground_stages(model: Model) -> list[Any]:
    """The `stages` of the materials, heads, seepage faces and drains that have some."""
    conditions = model.water._conditions().values() if model.water else ()
    given = [each.stages for each in model.materials] + [each.stages for each in conditions]
    return [stages for stages in given if stages is not None]


def up_of(model: Model) -> HostArray:
    d = model.mesh.dimension
    if model.down is None:
        return np.asarray(np.eye(d)[-1])
    down = np.array(checks.number_list(model.down, "model.down", [d]))
    if not down.any() or (model.kind == "axisymmetric" and down[0]):
        raise InputError("give a direction, which in axisymmetry is along the axis.", "model.down")
    return np.asarray(0.0 - down / np.linalg.norm(down))


def upright_axis(model: Model) -> int:
    """The axis that pictures show upwards."""
    return int(np.abs(up_of(model)).argmax()) if has_gravity(model) or model.down is not None else 1


def timeline_of(model: Model) -> Timeline:
    """The model's stages and steps. A search with no stages has one leg, for the held loads."""
    is_gradual = can_yield(model) and (model.analysis.type == "load-path" or model.stages)
    paths = [each.path for each in model.supports] + [each.path for each in model.loads]
    return Timeline(model.stages, model.steps, model.analysis.type, 10 if is_gradual else 1, paths)


def _require(value: object, kind: type, key: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{checks.shown(value)} does not fit. Give a {kind.__name__}.", key)
