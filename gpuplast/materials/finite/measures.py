"""Measures of strain: from the elastic part Fe of the deformation gradient to a law, and back.

A law gets a strain E(Fe), and gives the stress T that does work on it, and D = ∂T/∂E. The body
needs Kirchhoff's stress τ, and the moduli c of its Lie derivative. A measure gives E with a
`frame`: those few rows are all that it needs of Fe to push T and D forward.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from itertools import combinations
from itertools import product as all_tuples
from typing import Self

from gpuplast.arrays import Array, Namespace
from gpuplast.backend.structures import GRADIENT_AXES
from gpuplast.materials import voigt
from gpuplast.materials.base import TINY
from gpuplast.materials.finite import tensors
from gpuplast.materials.finite.tensors import applied, congruent, from_basis, product, transposed
from gpuplast.materials.principal import from_principal, principal

# Below this |z|, the first terms of the series in `_excess_of_atanh` leave only round-off.
_CLOSE, _TERMS = 0.1, 8


class Measure(ABC):
    """A measure at some points. `images` (3, 3, points) has Fe N for each N of its basis."""

    def __init__(self, xp: Namespace, frame: Array, components: int) -> None:
        self.xp, self.frame, self.components = xp, frame, components
        self._rows = tensors.gradient_rows(components)
        self.images = tensors.unpacked(xp, frame[: self._rows])

    @staticmethod
    @abstractmethod
    def frame_rows(components: int) -> int: ...

    @classmethod
    @abstractmethod
    def of(cls, xp: Namespace, gradient: Array, components: int) -> tuple[Self, Array]:
        """The measure at Fe − I (3, 3, points), and its strain."""

    @classmethod
    @abstractmethod
    def heated(cls, xp: Namespace, gradient: Array, thermal: Array) -> tuple[Self, Array, Array]:
        """Likewise, less a thermal strain. The ratio of volumes which that causes comes third."""

    @staticmethod
    @abstractmethod
    def volume_ratio(xp: Namespace, strain: Array) -> Array:
        """The ratio of volumes that goes with a strain of this measure."""

    @abstractmethod
    def kirchhoff(self, stress: Array) -> Array:
        """τ, for the law's stress."""

    @abstractmethod
    def moduli(self, tangent: Array, stress: Array = None) -> Array:
        """c, for the law's symmetric tangent and its stress. With no stress, for any part of D."""

    @cached_property
    def _forward(self) -> Array:
        """From the second Piola-Kirchhoff stress in the basis to τ."""
        return from_basis(self.xp, self.images, self.components)


class GreenLagrange(Measure):
    """E = (C − I) / 2, with C = Feᵀ Fe. Its basis is x, y and z."""

    @staticmethod
    def frame_rows(components: int) -> int:
        return tensors.gradient_rows(components)

    @classmethod
    def of(cls, xp: Namespace, gradient: Array, components: int) -> tuple[Self, Array]:
        images = transposed(tensors.plus_identity(gradient))
        frame = tensors.packed(xp, images, cls.frame_rows(components))
        return cls(xp, frame, components), voigt.as_strain(_stretch(xp, gradient, components) / 2)

    @classmethod
    def heated(cls, xp: Namespace, gradient: Array, thermal: Array) -> tuple[Self, Array, Array]:
        """The thermal stretch is I plus the strain, and is split off F, as in CalculiX."""
        rows = _gradient_rows(xp, thermal)
        expansion = tensors.unpacked(xp, rows)
        undoing = -product(expansion, tensors.inverse(xp, tensors.plus_identity(expansion)))
        measure, strain = cls.of(xp, tensors.composed(gradient, undoing), len(thermal))
        return measure, strain, 1 + tensors.volume_change(xp, rows)

    @staticmethod
    def volume_ratio(xp: Namespace, strain: Array) -> Array:
        return xp.sqrt(1 + tensors.volume_change(xp, 2 * _gradient_rows(xp, strain)))

    def kirchhoff(self, stress: Array) -> Array:
        return applied(self._forward, stress)

    def moduli(self, tangent: Array, stress: Array = None) -> Array:
        return congruent(self.xp, self._forward, tangent, stress is not None)


class Hencky(Measure):
    """E = ½ ln C. Its basis is that of the principal directions N of C, which are the `directions`.

    There, the derivatives of E by C are divided differences of the logarithm between the principal
    values of C. They stay smooth where those coincide, as they do at rest and in tension.
    """

    def __init__(self, xp: Namespace, frame: Array, components: int) -> None:
        super().__init__(xp, frame, components)
        self.directions = tensors.unpacked(xp, frame[self._rows : 2 * self._rows])
        self._stretches, self.strains = frame[-6:-3], frame[-3:]  # principal, of C − I and of E

    @staticmethod
    def frame_rows(components: int) -> int:
        return 2 * tensors.gradient_rows(components) + 6

    @classmethod
    def of(cls, xp: Namespace, gradient: Array, components: int) -> tuple[Self, Array]:
        stretches, directions = eigensystem(xp, _stretch(xp, gradient, components))
        images, strains = (
            directions + product(directions, transposed(gradient)),
            xp.log1p(stretches) / 2,
        )
        rows = tensors.gradient_rows(components)
        bases = [tensors.packed(xp, vectors, rows) for vectors in (images, directions)]
        measure = cls(xp, xp.concatenate([*bases, stretches, strains]), components)
        return measure, voigt.as_strain(from_principal(xp, strains, directions, components))

    @classmethod
    def heated(cls, xp: Namespace, gradient: Array, thermal: Array) -> tuple[Self, Array, Array]:
        measure, strain = cls.of(xp, gradient, len(thermal))
        return measure, strain - thermal, cls.volume_ratio(xp, thermal)

    @staticmethod
    def volume_ratio(xp: Namespace, strain: Array) -> Array:
        return xp.exp(voigt.trace(strain))

    def kirchhoff(self, stress: Array) -> Array:
        return applied(self._forward, self._slopes * applied(self._to_basis, stress))

    def moduli(self, tangent: Array, stress: Array = None) -> Array:
        xp, is_whole = self.xp, stress is not None
        in_basis = congruent(xp, self._to_basis * self._slopes[:, None], tangent, is_whole)
        if is_whole:
            self._add_curvature(applied(self._to_basis, stress), in_basis)
            in_basis = tensors.from_triangle(xp, voigt.triangle(xp, in_basis), self.components)
        return congruent(xp, self._forward, in_basis, is_whole)

    @property
    def rotation(self) -> Array:
        """R (3, 3, points), of Fe = R U."""
        units = self.images * self.xp.exp(-self.strains)[:, None]
        return product(transposed(units), self.directions)

    @property
    def unstretching(self) -> Array:
        """U⁻¹ − I."""
        return exponential(self.xp, -self.strains, self.directions)

    @cached_property
    def _to_basis(self) -> Array:
        return from_basis(self.xp, transposed(self.directions), self.components)

    @cached_property
    def _slopes(self) -> Array:
        """∂E/∂((C − I) / 2), which in the basis acts on each component alone."""
        axes = voigt.AXES[: self.components]
        return self.xp.stack([self._differences[min(i, j), max(i, j)] for i, j in axes])

    def _add_curvature(self, stress: Array, moduli: Array) -> None:
        """Add 4 T : ∂²E/∂C² in the basis, by the formula of Daleckii and Krein."""
        for i, j, k in all_tuples(range(3), repeat=3):
            row, column, acting = (int(voigt.PLACES[pair]) for pair in ((i, j), (j, k), (i, k)))
            if max(row, column) < self.components:
                factor = (2.0 if i == j else 1.0) * (2.0 if j == k else 1.0)
                difference = self._differences[tuple(sorted((i, j, k)))]
                moduli[row, column] += factor * difference * stress[acting]

    @cached_property
    def _differences(self) -> dict[tuple[int, ...], Array]:
        """The first and second divided differences of ln, by the rising indices of their values."""
        xp, values, found = self.xp, self._stretches, dict[tuple[int, ...], Array]()
        for i in range(3):
            found[i, i] = 1 / (1 + values[i])
            found[i, i, i] = -(found[i, i] ** 2) / 2
        for i, j in combinations(range(self.components // 2), 2):
            inverse_mean = 2 / (2 + values[i] + values[j])
            z = (values[j] - values[i]) * inverse_mean / 2
            excess = z * _excess_of_atanh(xp, z, self.strains[j] - self.strains[i])
            found[i, j] = inverse_mean * (1 + z * excess)
            found[i, i, j] = inverse_mean / 2 * (inverse_mean * excess - found[i, i])
            found[i, j, j] = -inverse_mean / 2 * (inverse_mean * excess + found[j, j])
        if self.components == 6:  # the values fall, so this is a mean of its two neighbours
            share = (values[0] - values[1]) / xp.maximum(values[0] - values[2], TINY)
            found[0, 1, 2] = found[1, 1, 2] + share * (found[0, 1, 1] - found[1, 1, 2])
        return found


def eigensystem(xp: Namespace, tensor: Array) -> tuple[Array, Array]:
    """As `principal`, but in two dimensions z comes last, so that a kernel skips its zeros."""
    if len(tensor) == 6:
        return principal(xp, tensor)
    xx, yy, zz, xy = tensor
    centre, half_gap = (xx + yy) / 2, (xx - yy) / 2
    radius = xp.sqrt(half_gap * half_gap + xy * xy)
    along = xp.maximum(radius + abs(half_gap), TINY)
    major = xp.where(half_gap < 0, xp.stack([xy, along]), xp.stack([along, xy]))
    cosine, sine = major / xp.sqrt(along * along + xy * xy)
    rows = xp.stack([cosine, cosine, xp.ones_like(cosine), sine, -sine])
    return xp.stack([centre + radius, centre - radius, zz]), tensors.unpacked(xp, rows)


def exponential(xp: Namespace, values: Array, directions: Array) -> Array:
    """exp(X) − I (3, 3, points), for the X with those principal values and directions."""
    return product(transposed(directions), xp.expm1(values)[:, None] * directions)


def _gradient_rows(xp: Namespace, strain: Array) -> Array:
    """The tensor of a strain, in the rows of a gradient."""
    axes = GRADIENT_AXES[: tensors.gradient_rows(len(strain))]
    return xp.stack([strain[int(voigt.PLACES[i, j])] * (1.0 if i == j else 0.5) for i, j in axes])


def _stretch(xp: Namespace, gradient: Array, components: int) -> Array:
    """C − I, as the components of a stress."""
    return tensors.symmetric_rows(xp, tensors.composed(transposed(gradient), gradient), components)


def _excess_of_atanh(xp: Namespace, z: Array, atanh: Array) -> Array:
    """(atanh z − z) / z³, given both z and its atanh."""
    series, is_close = 1 / (2 * _TERMS + 1), abs(z) < _CLOSE
    for term in reversed(range(1, _TERMS)):
        series = 1 / (2 * term + 1) + z * z * series
    return xp.where(is_close, series, (atanh - z) / xp.where(is_close, 1.0, z**3))
