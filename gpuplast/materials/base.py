"""What a material is: strain and old state in; stress, tangent and new state out."""

import copy
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields
from math import inf
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np

from gpuplast import checks
from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.errors import InputError, under_key
from gpuplast.materials import voigt

Parameter: TypeAlias = Any
"""A number, a formula, a function of (x, y, z), an array by cell or by point, or a table.

By the time that `update` runs, it is a float or an array (points,) of the back end.
"""

State: TypeAlias = dict[str, Array]
"""History variables by name. The last axis of each runs over the points."""

TINY = 1e-150
"""Stands in for a zero divisor whose quotient is not used."""

YIELD_MARGIN = 1e-11
"""The relative overstress below which a point counts as elastic: it is on the yield surface."""


@dataclass(frozen=True)
class Range:
    """The values that a parameter may take."""

    above: float
    at_least: float
    below: float

    def allows(self, values: HostArray) -> HostArray:
        return (values > self.above) & (values >= self.at_least) & (values < self.below)

    def __str__(self) -> str:
        bounds = {"above": self.above, "at least": self.at_least, "below": self.below}
        return " and ".join(f"{word} {at:g}" for word, at in bounds.items() if abs(at) < inf)


ANY_VALUE = Range(-inf, -inf, inf)


def parameter(
    *, default: Any = MISSING, above: float = -inf, at_least: float = -inf, below: float = inf
) -> Any:
    """Declare a field of a material that may vary in space, and the bounds that it must keep."""
    return field(default=default, metadata={"range": Range(above, at_least, below)})


def state_at(state: State, points: Any) -> State:
    """The state of some points, given as a slice or as indices."""
    if isinstance(points, slice):
        return {name: values[..., points] for name, values in state.items()}
    return {name: values.take(points, axis=-1) for name, values in state.items()}


def _no_tangent() -> Array:
    raise TypeError("this law returns no tangent: one is derived where the law is used")


@dataclass(frozen=True)
class Response:
    """The result of one implicit step at many points, which `Material.update` returns.

    `stress` is (components, points), `state` is the new state, and `plastic` marks the points that
    yield.
    """

    stress: Array  # (components, points)
    state: State
    plastic: Array  # (points,), true where the point yields
    tangent: Callable[[], Array] = _no_tangent
    """Computes ∂σ/∂ε as a new array (components, components, points), when it is needed.

    Without it the tangent is derived. With it, `plastic` must mark every point whose tangent is not
    the elastic one.
    """
    _guide: Callable[[], Array] | None = None  # a symmetric tangent near it, to precondition with
    _yielding: Array = None  # the law's own `plastic`, where a wrapper has marked more points

    def __post_init__(self) -> None:
        if self.tangent is None:
            object.__setattr__(self, "tangent", _no_tangent)


@dataclass(frozen=True, kw_only=True, eq=False)
class Material(ABC):
    """An isotropically elastic material, in the cells that `region` selects (default: all).

    A subclass declares its parameters with `parameter`, and writes `update` in array code on `xp`.
    """

    young: Parameter = parameter(above=0)
    poisson: Parameter = parameter(above=-1, below=0.5)
    region: Any = None
    stages: Any = None
    """The stages in which the cells have this material: by default, all."""
    axes: Any = None
    """The material's own first direction, and another in the plane of its first two."""
    cylinder: Any = None
    """Two points on an axis, about which its own directions are radial, tangential and axial."""
    expansion: Any = None
    """Thermal strain per degree: one value, or one for each axis."""
    unit_weight: Any = None
    """The total weight per volume, with the water in it."""
    permeability: Any = None
    """The permeability, for seepage: one value, or one for each axis."""
    k0: Any = None
    """The coefficient of earth pressure at rest, in place of that of the initial state."""

    time_step: ClassVar[Any] = 0.0
    """In `update`, the time that the step takes. It is 0 where no time passes."""

    temperature: ClassVar[Any] = 0.0
    """In `update`, the temperature at the end of the step: a float, or an array by point."""

    can_yield: ClassVar[bool] = True
    isochoric: ClassVar[bool] = False
    """Whether plastic flow keeps the volume and ignores the pressure. Plane stress needs that."""

    _gives_tangent: ClassVar[bool] = True  # of a built-in law. A user's is tried instead

    # What `kinds.py` must know to tell which materials can share a kernel.
    _unread_by_kernels: ClassVar[tuple[str, ...]] = (
        "region", "stages", "expansion", "unit_weight", "permeability", "k0",
    )  # fmt: skip
    _tables: ClassVar[tuple[str, ...]] = ()  # attributes that hold numbers but are no parameters
    _table_parameters: ClassVar[tuple[str, ...]] = ()  # of a copy, in which they stand for tables

    def __init_subclass__(cls, **options: Any) -> None:
        """A class may have a method or a property by the name of `axes` or `cylinder`."""
        super().__init_subclass__(**options)
        for name in {"axes", "cylinder"} & vars(cls).keys():
            cls.__annotations__ = {name: ClassVar[Any], **cls.__annotations__}

    @property
    def bulk(self) -> Array:
        """The bulk modulus K."""
        return self.young / (3 * (1 - 2 * self.poisson))

    @property
    def shear(self) -> Array:
        """The shear modulus G."""
        return self.young / (2 * (1 + self.poisson))

    @property
    def symmetric(self) -> bool:
        """Whether the tangent is symmetric. If not, Newton's method uses its symmetric part."""
        return True

    @property
    def hardens(self) -> bool:
        """Whether the material hardens, which keeps CG quick. This is a hint for `auto`.

        It is asked before the parameters are evaluated.
        """
        return False

    @property
    def unbounded(self) -> bool:
        """Whether the material can carry any stress, so that a body made of it cannot collapse."""
        return not self.can_yield

    def initial_state(self, xp: Namespace, components: int, points: int) -> State:
        """The variables of the state by name, at rest. Extend it to keep more of them."""
        return {
            "plastic_strain": xp.zeros((components, points)),
            "equivalent_plastic_strain": xp.zeros(points),
        }

    @abstractmethod
    def update(self, xp: Namespace, strain: Array, state: State) -> Response:
        """Step from `state` to the total `strain`, changing neither."""

    def elastic_stress(self, strain: Array) -> Array:
        """The stress of an elastic `strain`, by Hooke's law."""
        return voigt.hooke(strain, self.bulk, self.shear)

    def elastic_strain(self, stress: Array) -> Array:
        """The strain that causes `stress`, by Hooke's law."""
        strain = stress / self.shear
        strain[:3] /= 2
        strain[:3] += (1 / (9 * self.bulk) - 1 / (6 * self.shear)) * voigt.trace(stress)
        return strain

    def elastic_tangent(self, xp: Namespace, components: int) -> Array:
        """The elastic moduli: (components, components, points), or those of one point."""
        return voigt.isotropic(xp, components, self.bulk, self.shear)

    def elastic_energy(self, stress: Array) -> Array:
        """The elastic energy ½ σ : ε_elastic, per unit volume."""
        volumetric = voigt.trace(stress) ** 2 / (18 * self.bulk)
        return volumetric + voigt.norm(voigt.deviator(stress)) ** 2 / (4 * self.shear)

    def plastic_work(self, xp: Namespace, stress: Array, old: State, new: State) -> Array:
        """The work ∫ σ : dε_plastic over a step that ends at `stress`, per unit volume."""
        return (stress * (new["plastic_strain"] - old["plastic_strain"])).sum(axis=0)

    def hardening_left(self, xp: Namespace, state: State) -> Array:
        """The share by which the strength can still grow. A search for collapse waits for it."""
        return 0.0

    def time_error(
        self, xp: Namespace, old: State, new: State, stress: Array
    ) -> tuple[Array, Array]:
        """An estimate of the error that the time step causes, and the error that is allowed.

        A step is taken again, shorter, if its error at any point is above that allowed there.
        """
        return 0.0, 0.0

    def weakened(self, factor: float) -> Self:
        """The material with its strength divided by `factor`, if strength reduction concerns it."""
        return self

    def check(self) -> None:  # noqa: B027
        """Raise `InputError` if the parameters, now evaluated on the host, do not go together."""

    def ranges(self) -> dict[str, Range]:
        """The parameters that are given, and what each may be."""
        declared = {
            entry.name: entry.metadata["range"]
            for entry in fields(self)
            if "range" in entry.metadata
            and not (entry.default is None and getattr(self, entry.name) is None)
        }
        return declared | dict.fromkeys(self._table_parameters, ANY_VALUE)

    def with_parameters(self, change: Callable[[str, Any], Any]) -> Self:
        """A copy in which each parameter is `change(name, value)`."""
        changed = copy.copy(self)
        for name in self.ranges():
            object.__setattr__(changed, name, change(name, getattr(self, name)))
        return changed

    def evaluated(self, values_of: Callable[[Any], HostArray]) -> Self:
        """A checked copy whose parameters are floats, or arrays that `values_of` makes of them."""
        ranges = self.ranges()

        def evaluate(name: str, given: Any) -> Any:
            with under_key(name):
                values = values_of(given)
                allowed = ranges[name].allows(values)
                if not allowed.all():
                    wrong = values[allowed.argmin()]
                    raise InputError(f"{wrong:g} is out of range. Make it {ranges[name]}.")
            return float(values[0]) if values.min() == values.max() else values

        material = self.with_parameters(evaluate)
        material.check()
        return material

    def at(self, points: Any) -> Self:
        """The evaluated material at some of its points, given as a slice or as indices."""
        return self.with_parameters(
            lambda _, value: value if isinstance(value, float) else value[points]
        )

    @property
    def _has_guide(self) -> bool:
        """Whether solvers take the unsymmetric tangent, and precondition with the `_guide`."""
        return False

    @property
    def _has_nonlinear_elasticity(self) -> bool:
        """Whether every point is marked as plastic, since none has the elastic tangent."""
        return False

    @property
    def _has_strength(self) -> bool:
        """Whether the law yields at some stress, even if it then hardens with no end."""
        return self.can_yield

    def _in_step(self, time_step: Any) -> Self:
        """A copy with that `time_step`, unless the class has one of its own by that name."""
        if inspect.getattr_static(self, "time_step") is not Material.time_step:
            return self
        changed = copy.copy(self)
        object.__setattr__(changed, "time_step", time_step)
        return changed

    @property
    def _controls_time_steps(self) -> bool:
        """Whether the law has a `time_error`. A field of that name is none."""
        estimate = getattr(type(self), "time_error", None)
        return inspect.isfunction(estimate) and estimate is not Material.time_error

    def _creep_difference(self, old: State, new: State) -> Array:
        """How far a step's creep strain differs between the rates at its start and at its end."""
        return 0.0

    def _untraced(self) -> Self:
        """The material for array code alone, once its trace has proved unfit."""
        return self

    def _strain_at(self, stress: Array) -> Array:
        """The elastic strain for a stress, exactly. Only built-in laws are asked."""
        return self.elastic_strain(stress)

    def _watched_strain(self, strain: Array, state: State) -> Array:
        """The part of a strain that must stay small."""
        return strain

    def _on_path(self) -> Self:
        """The material for a load path, where the way matters, and not only its end."""
        return self

    def _table_forms(self) -> Hashable:
        """The traits of the `_tables` on which the code branches, such as which are given."""
        return ()

    def _with_tables_as_parameters(self, materials: Sequence[Self]) -> list[Self]:
        """Copies of materials of this one's kind, which differ in nothing but their parameters."""
        return list(materials)

    def _with_table(self, name: str, table: Any, parameters: Mapping[str, Any]) -> Self:
        """A copy with a `table` that others share, and the parameters that tell it from them."""
        changed = copy.copy(self)
        vars(changed).update(
            {name: table, **parameters}, _table_parameters=(*self._table_parameters, *parameters)
        )
        return changed

    def _thermal_strain(self, values_of: Callable[[Any], HostArray]) -> HostArray:
        """The thermal strain per degree: (6, 1) or (6, points)."""
        given = self.expansion
        is_by_axis = checks.is_list(given) and not isinstance(given, np.ndarray)
        normal = map(values_of, checks.items(given, "", [3]) if is_by_axis else [given] * 3)
        return np.array(np.broadcast_arrays(*normal, 0.0, 0.0, 0.0))
