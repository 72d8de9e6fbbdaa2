"""The usual strain energies of rubber, with the constants that Abaqus and CalculiX take."""

from dataclasses import dataclass

import numpy as np

from gpuplast.arrays import Array, Namespace
from gpuplast.errors import InputError
from gpuplast.materials.base import Parameter, parameter
from gpuplast.materials.hyperelastic.base import Hyperelastic

# The series of the inverse Langevin function, integrated (Arruda and Boyce 1993).
_CHAIN_SERIES = (1 / 2, 1 / 20, 11 / 1050, 19 / 7000, 519 / 673750)


@dataclass(frozen=True, kw_only=True, eq=False)
class NeoHooke(Hyperelastic):
    """The energy shear_modulus / 2 · (I₁ − 3)."""

    shear_modulus: Parameter = parameter(above=0)

    def energy(self, xp: Namespace, stretches: Array) -> Array:
        return self.shear_modulus / 2 * (_first_invariant(stretches) - 3)


@dataclass(frozen=True, kw_only=True, eq=False)
class _Series(Hyperelastic):
    """The energy Σ cij (I₁ − 3)ⁱ (I₂ − 3)ʲ, over the parameters with such names that are given."""

    def energy(self, xp: Namespace, stretches: Array) -> Array:
        first, second = _first_invariant(stretches) - 3, _first_invariant(1 / stretches) - 3
        return sum(
            getattr(self, name) * first ** int(name[1]) * second ** int(name[2])
            for name in self.ranges()
            if name[0] == "c" and name[1:].isdecimal()
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class MooneyRivlin(_Series):
    """The energy c10 (I₁ − 3) + c01 (I₂ − 3)."""

    c10: Parameter = parameter()
    c01: Parameter = parameter()


@dataclass(frozen=True, kw_only=True, eq=False)
class Yeoh(_Series):
    """The energy c10 (I₁ − 3) + c20 (I₁ − 3)² + c30 (I₁ − 3)³."""

    c10: Parameter = parameter(above=0)
    c20: Parameter = parameter(default=None)
    c30: Parameter = parameter(default=None)


@dataclass(frozen=True, kw_only=True, eq=False)
class Polynomial(_Series):
    """Rivlin's series Σ cij (I₁ − 3)ⁱ (I₂ − 3)ʲ, to the third order, and in I₁ to the sixth."""

    c10: Parameter = parameter()
    c01: Parameter = parameter(default=None)
    c20: Parameter = parameter(default=None)
    c11: Parameter = parameter(default=None)
    c02: Parameter = parameter(default=None)
    c30: Parameter = parameter(default=None)
    c21: Parameter = parameter(default=None)
    c12: Parameter = parameter(default=None)
    c03: Parameter = parameter(default=None)
    c40: Parameter = parameter(default=None)
    c50: Parameter = parameter(default=None)
    c60: Parameter = parameter(default=None)


@dataclass(frozen=True, kw_only=True, eq=False)
class Ogden(Hyperelastic):
    """The energy Σ 2 μ / α² (λ₁^α + λ₂^α + λ₃^α − 3). The shear modulus at rest is Σ μ.

    Ogden's own papers have μ / α in front. Multiply such a μ by α / 2.
    """

    mu1: Parameter = parameter()
    alpha1: Parameter = parameter()
    mu2: Parameter = parameter(default=None)
    alpha2: Parameter = parameter(default=None)
    mu3: Parameter = parameter(default=None)
    alpha3: Parameter = parameter(default=None)
    mu4: Parameter = parameter(default=None)
    alpha4: Parameter = parameter(default=None)
    mu5: Parameter = parameter(default=None)
    alpha5: Parameter = parameter(default=None)
    mu6: Parameter = parameter(default=None)
    alpha6: Parameter = parameter(default=None)

    def energy(self, xp: Namespace, stretches: Array) -> Array:
        logarithms = xp.log(stretches)
        return sum(
            2 * mu / alpha**2 * xp.expm1(alpha * logarithms).sum(axis=0)
            for mu, alpha in self._pairs().values()
            if mu is not None
        )

    def check(self) -> None:
        for number, (mu, alpha) in self._pairs().items():
            if (mu is None) != (alpha is None):
                missing = f"mu{number}" if mu is None else f"alpha{number}"
                raise InputError("this key is missing. Each term has a mu and an alpha.", missing)
            if alpha is not None and np.any(alpha == 0):
                raise InputError("it cannot be 0. Leave the term out.", f"alpha{number}")
        super().check()

    def _pairs(self) -> dict[int, tuple[Array, Array]]:
        return {k: (getattr(self, f"mu{k}"), getattr(self, f"alpha{k}")) for k in range(1, 7)}


@dataclass(frozen=True, kw_only=True, eq=False)
class ArrudaBoyce(Hyperelastic):
    """The eight-chain model, in five terms. It stiffens as chains near their `locking_stretch`.

    Its energy of volume is bulk_modulus / 2 · ((J² − 1) / 2 − ln J).
    """

    mu: Parameter = parameter(above=0)
    locking_stretch: Parameter = parameter(above=0)

    def energy(self, xp: Namespace, stretches: Array) -> Array:
        invariant = _first_invariant(stretches)
        return self.mu * sum(
            factor / self.locking_stretch ** (2 * k) * (invariant ** (k + 1) - 3.0 ** (k + 1))
            for k, factor in enumerate(_CHAIN_SERIES)
        )

    def _first_volumetric_term(self, xp: Namespace, volume_change: Array) -> Array:
        return self.bulk / 2 * (volume_change * (1 + volume_change / 2) - xp.log1p(volume_change))


def _first_invariant(stretches: Array) -> Array:
    return (stretches * stretches).sum(axis=0)
