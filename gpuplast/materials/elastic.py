"""Linear elasticity: isotropic, or by direction in axes that may turn from point to point."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, ClassVar, Self

import numpy as np

from gpuplast import checks
from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.errors import InputError
from gpuplast.materials import voigt
from gpuplast.materials.base import ANY_VALUE, Material, Range, Response, State
from gpuplast.materials.temperature.tables import is_table
from gpuplast.materials.wrappers.rotation import COSINES, Matrix, Rotation, cosines_of, times


@dataclass(frozen=True, kw_only=True, eq=False)
class Elastic(Material):
    """Isotropic linear elasticity, with Young's modulus `young` and Poisson's ratio `poisson`.

    Like every material, it fills the cells of `region` during its `stages`, by default all of both.
    `expansion` is its thermal strain per degree. `unit_weight`, `permeability` and `k0` serve a
    model of ground.
    """

    can_yield = False
    isochoric = True

    def initial_state(self, xp: Namespace, components: int, points: int) -> State:
        return {}

    def update(self, xp: Namespace, strain: Array, state: State) -> Response:
        components, points = strain.shape

        def tangent() -> Array:
            empty = xp.zeros((components, components, points))
            return voigt.add_isotropic(empty, self.bulk, self.shear)

        return Response(self.elastic_stress(strain), {}, xp.zeros(points, dtype=bool), tangent)


@dataclass(frozen=True, kw_only=True, eq=False)
class _Directed(Material):
    """An elastic material with moduli in local axes. Its parameters are their direction cosines."""

    axes: Any = None
    cylinder: Any = None

    _moduli: Any = field(default=None, init=False, repr=False)  # (6, 6), in the local axes
    _compliance: Any = field(default=None, init=False, repr=False)

    can_yield = False
    _constants: ClassVar[tuple[str, ...]] = ()  # the keys that give the moduli
    _tables = ("_moduli", "_compliance")
    _unread_by_kernels = (
        *Material._unread_by_kernels,
        "axes", "cylinder", "young", "poisson", "shear_moduli", "stiffness",
    )  # fmt: skip

    def ranges(self) -> dict[str, Range]:
        return dict.fromkeys([*chain(*COSINES), *self._table_parameters], ANY_VALUE)

    def initial_state(self, xp: Namespace, components: int, points: int) -> State:
        return {}

    def update(self, xp: Namespace, strain: Array, state: State) -> Response:
        components, points = strain.shape

        def tangent() -> Array:
            return self.elastic_tangent(xp, components) + xp.zeros(points)

        return Response(self.elastic_stress(strain), {}, xp.zeros(points, dtype=bool), tangent)

    def elastic_stress(self, strain: Array) -> Array:
        rotation = Rotation(self)
        local = times(self._rows_of("_moduli"), rotation.strain_to_local(strain, 6))
        return rotation.stress_to_global(local, len(strain))

    def elastic_strain(self, stress: Array) -> Array:
        rotation = Rotation(self)
        local = times(self._rows_of("_compliance"), rotation.stress_to_local(stress, 6))
        return rotation.strain_to_global(local, len(stress))

    def elastic_tangent(self, xp: Namespace, components: int) -> Array:
        return self.elastic_stress(xp.eye(components)[..., None])

    def elastic_energy(self, stress: Array) -> Array:
        return (stress * self.elastic_strain(stress)).sum(axis=0) / 2

    @property
    def _tabulated_constants(self) -> list[str]:
        """The keys that are tables in temperature. With any, the moduli wait for a temperature."""
        return [key for key in self._constants if is_table(getattr(self, key))]

    @property
    def _plane_normal(self) -> HostArray:
        """A strain along z, in the local axes."""
        return np.array([np.mean(row[2]) for row in Rotation(self).of_strain])

    def _set_moduli(self, moduli: HostArray, key: str) -> None:
        if not np.linalg.eigvalsh(moduli)[0] > 1e-12 * np.abs(moduli).max():
            raise InputError("some strain would take no energy. Check the constants.", key)
        object.__setattr__(self, "_moduli", moduli)
        object.__setattr__(self, "_compliance", np.linalg.inv(moduli))
        vars(self).update(cosines_of(self.axes, self.cylinder))

    def _with_tables_as_parameters(self, materials: Sequence[Self]) -> list[Self]:
        changed = list(materials)
        for name in self._tables:
            matrices = np.array([getattr(each, name) for each in materials])
            places = np.argwhere(np.triu(np.ptp(matrices, axis=0))).tolist()
            changed = [
                each._with_table(
                    name, matrices[0], {f"{name}{i}{j}": float(matrix[i, j]) for i, j in places}
                )
                for each, matrix in zip(changed, matrices, strict=True)
            ]
        return changed

    def _rows_of(self, name: str) -> Matrix:
        """One of the symmetric `_tables`. Where merged materials differ, it holds parameters."""
        return [
            [getattr(self, f"{name}{min(i, j)}{max(i, j)}", entry) for j, entry in enumerate(row)]
            for i, row in enumerate(getattr(self, name).tolist())
        ]

    def _thermal_strain(self, values_of: Callable[[Any], HostArray]) -> HostArray:
        return np.asarray(Rotation(self).strain_to_global(super()._thermal_strain(values_of), 6))

    def _in_plane(self, is_thin: bool) -> Self:
        """The material in a 2D model, in which it must not shear out of the plane.

        A thin plate has no stress through its thickness.
        """
        tangent, thin = self.elastic_tangent(np, 6), copy.copy(self)
        if np.abs(tangent[:4, 4:]).max() > 1e-9 * tangent.max():
            raise InputError("it couples the plane with z. Let one of its axes be z.", "axes")
        if not is_thin:
            return self
        normal = self._plane_normal
        if np.ptp(np.abs(getattr(self, COSINES[2][2]))) > 1e-9:
            raise InputError("in plane stress its axis must be along z.", "cylinder")
        pull = self._moduli @ normal
        object.__setattr__(thin, "_moduli", self._moduli - np.outer(pull, pull) / (pull @ normal))
        return thin


@dataclass(frozen=True, kw_only=True, eq=False)
class Orthotropic(_Directed):
    """Orthotropic elasticity, in `axes` or about a `cylinder`, as a support takes those.

    `young` is [E1, E2, E3], `poisson` [ν12, ν13, ν23] and `shear_moduli` [G12, G13, G23].
    """

    young: Any = field()
    poisson: Any = field()
    shear_moduli: Any

    _constants = ("young", "poisson", "shear_moduli")

    def __post_init__(self) -> None:
        if self._tabulated_constants:
            vars(self).update(cosines_of(self.axes, self.cylinder))
            return
        young, shear = (
            [checks.positive(each, key) for each in checks.items(given, key, [3])]
            for key, given in (("young", self.young), ("shear_moduli", self.shear_moduli))
        )
        ratios = checks.number_list(self.poisson, "poisson", [3])
        compliance: HostArray = np.array(orthotropic_compliance(young, ratios, shear))
        self._set_moduli(np.linalg.pinv(compliance), "poisson")


@dataclass(frozen=True, kw_only=True, eq=False)
class Anisotropic(_Directed):
    """General linear elasticity, in `axes` or about a `cylinder`.

    `stiffness` has six rows, in the order 11, 22, 33, 12, 23, 31, for engineering shears.
    """

    young: Any = field(default=None, init=False, repr=False)
    poisson: Any = field(default=None, init=False, repr=False)
    stiffness: Any

    _constants = ("stiffness",)

    def __post_init__(self) -> None:
        if self._tabulated_constants:
            vars(self).update(cosines_of(self.axes, self.cylinder))
            return
        rows = checks.items(self.stiffness, "stiffness", [6])
        moduli = np.array([checks.number_list(row, "stiffness", [6]) for row in rows])
        if np.abs(moduli - moduli.T).max() > 1e-9 * np.abs(moduli).max():
            raise InputError("it is not symmetric. Give both triangles alike.", "stiffness")
        self._set_moduli((moduli + moduli.T) / 2, "stiffness")


def orthotropic_compliance(
    young: Sequence[Array], poisson: Sequence[Array], shear_moduli: Sequence[Array]
) -> Matrix:
    """The compliance in the local axes, for the constants of `Orthotropic` in any array code."""
    compliance: Matrix = [[0.0] * 6 for _ in range(6)]
    for k, modulus in enumerate([*young, shear_moduli[0], shear_moduli[2], shear_moduli[1]]):
        compliance[k][k] = 1 / modulus
    for (i, j), ratio in zip(((0, 1), (0, 2), (1, 2)), poisson, strict=True):
        compliance[i][j] = compliance[j][i] = -ratio / young[i]
    return compliance
