"""The multiplicative update of Eterovic and Bathe (1990) and Simo (1992), as kernels.

The deformation gradient is F = Fe Fp. A law gets the strain of Fe, plus the inelastic strain that
has gone into Fp so far, so its own subtraction leaves it the elastic strain. These kernels know no
law, so all materials share them. What they keep at the points is in a `history`, by these names.
"""

from dataclasses import dataclass

from gpuplast.arrays import Array, Namespace
from gpuplast.materials import State, voigt
from gpuplast.materials.finite import tensors
from gpuplast.materials.finite.measures import Hencky, Measure, eigensystem, exponential
from gpuplast.materials.finite.tensors import composed, packed, unpacked
from gpuplast.materials.principal import from_principal

VOLUME_RATIO = "volume_ratio"
"""The accepted volume over the undeformed one. All blocks have it."""
INVERSE = "inverse_plastic_gradient"
"""Fp⁻¹ − I, where the law flows or the cells begin in a deformed body."""
SETTLED = "settled_strain"
"""The law's inelastic strain that has gone into Fp, where the law flows."""
BIRTH_VOLUMES = "birth_volumes"
"""The volumes to which the law refers, where the cells begin in a deformed body."""


@dataclass(frozen=True)
class PointKinematics:
    """The kernels for one measure of strain. Forces count by the undeformed `volumes`."""

    measure: type[Measure]
    components: int

    def strain(
        self, xp: Namespace, history: State, eigenstrain: Array, gradient: Array, frame: Array,
        out: Array,
    ) -> None:  # fmt: skip
        """The law's strain and its frame. An inverted point gets a frame, and a force, of NaN."""
        measure, strain = self.measure.of(xp, _elastic(xp, history, gradient), self.components)
        frame[...] = measure.frame
        frame[0] = xp.where(tensors.volume_change(xp, gradient) > -1, frame[0], xp.nan)
        out[...] = (
            strain + history.get(SETTLED, 0.0) - (0.0 if eigenstrain is None else eigenstrain)
        )

    def stress(
        self, xp: Namespace, history: State, volumes: Array, frame: Array, values: Array
    ) -> None:
        """Turn `values` from the law's stress into Kirchhoff's."""
        values[...] = self._at(xp, frame).kirchhoff(values) * _birth_ratio(history, volumes)

    def tangent(
        self, xp: Namespace, history: State, volumes: Array, frame: Array, share: Array,
        stress: Array, moduli: Array,
    ) -> None:  # fmt: skip
        """Turn `moduli` from the triangle of D into `share` times that of c, followed by τ."""
        measure, scale = self._at(xp, frame), share * _birth_ratio(history, volumes)
        spatial = measure.moduli(tensors.from_triangle(xp, moduli, self.components), stress)
        moduli[...] = scale * xp.concatenate(
            [voigt.triangle(xp, spatial), measure.kirchhoff(stress)]
        )

    def unsymmetric_part(
        self, xp: Namespace, history: State, volumes: Array, frame: Array, memory: Array,
        rest: Array, out: Array,
    ) -> None:  # fmt: skip
        """The `rest` of the law's tangent in space, plus `memory` times the last such."""
        spatial = self._at(xp, frame).moduli(rest) * _birth_ratio(history, volumes)
        out[...] = memory * out + spatial

    def volume_ratio(
        self, xp: Namespace, history: State, eigenstrain: Array, volumes: Array, strain: Array,
        out: Array,
    ) -> None:  # fmt: skip
        """J, from the law's strain: in plane stress, only that knows the thickness."""
        total = strain if eigenstrain is None else strain + eigenstrain
        out[...] = self.measure.volume_ratio(xp, total) * _birth_ratio(history, volumes)

    def commit(
        self, xp: Namespace, history: State, eigenstrain: Array, volumes: Array, frame: Array,
        flow: Array, strain: Array, stress: Array,
    ) -> None:  # fmt: skip
        """Turn `stress` from the law's into Cauchy's, and move the step's `flow` into Fp.

        The new Fe keeps the trial's rotation, and has exactly the elastic strain that the law ended
        with. For an isotropic law that is the usual Fp⁻¹ exp(−flow).
        """
        measure, ratio = self._at(xp, frame), history[VOLUME_RATIO]
        self.volume_ratio(xp, history, eigenstrain, volumes, strain, ratio)
        stress[...] = measure.kirchhoff(stress) * (_birth_ratio(history, volumes) / ratio)
        if isinstance(measure, Hencky) and SETTLED in history:
            elastic = from_principal(xp, measure.strains, measure.directions, self.components)
            elastic[:3] -= flow[:3]
            elastic[3:] -= flow[3:] / 2
            step = composed(measure.unstretching, exponential(xp, *eigensystem(xp, elastic)))
            inverse = history[INVERSE]
            inverse[...] = packed(xp, composed(unpacked(xp, inverse), step), len(inverse))
            history[SETTLED] += flow

    def _at(self, xp: Namespace, frame: Array) -> Measure:
        return self.measure(xp, frame, self.components)


def begin(xp: Namespace, history: State, volumes: Array, gradient: Array) -> None:
    """Make the present shape that in which the points are free of stress. Fe is then a rotation."""
    measure, _ = Hencky.of(xp, unpacked(xp, gradient), _components(gradient))
    history[INVERSE][...] = packed(xp, measure.unstretching, len(gradient))
    history[VOLUME_RATIO][...] = 1 + tensors.volume_change(xp, gradient)
    history[BIRTH_VOLUMES][...] = history[VOLUME_RATIO] * volumes
    if SETTLED in history:
        history[SETTLED][...] = 0.0


def turn_to_space(
    xp: Namespace, history: State, volumes: Array, gradient: Array, strains: State, stresses: State
) -> None:
    """Turn tensors from the law's axes with the material, and make its stresses Cauchy's."""
    count = _components(gradient)
    rotation = Hencky.of(xp, _elastic(xp, history, gradient), count)[0].rotation
    turn = tensors.from_basis(xp, tensors.transposed(rotation), count)
    for strain in strains.values():
        strain[3:] /= 2
        strain[...] = voigt.as_strain(tensors.applied(turn, strain))
    for stress in stresses.values():
        scale = _birth_ratio(history, volumes) / history[VOLUME_RATIO]
        stress[...] = tensors.applied(turn, stress) * scale


def turn_back(xp: Namespace, gradient: Array, stress: Array) -> None:
    """Take the rotation of F out of a stress."""
    rotation = Hencky.of(xp, unpacked(xp, gradient), len(stress))[0].rotation
    stress[...] = tensors.applied(tensors.from_basis(xp, rotation, len(stress)), stress)


def _elastic(xp: Namespace, history: State, gradient: Array) -> Array:
    """Fe − I."""
    total = unpacked(xp, gradient)
    return composed(total, unpacked(xp, history[INVERSE])) if INVERSE in history else total


def _birth_ratio(history: State, volumes: Array) -> Array:
    return history[BIRTH_VOLUMES] / volumes if BIRTH_VOLUMES in history else 1.0


def _components(gradient: Array) -> int:
    return (len(gradient) + 3) // 2
