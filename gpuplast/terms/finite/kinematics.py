"""The multiplicative update of Eterovic and Bathe (1990) and Simo (1992), as kernels.

The deformation gradient is F = Fe Fp. A law gets the strain of Fe, plus the inelastic strain that
has gone into Fp so far, so its own subtraction leaves it the elastic strain. These kernels know no
law, so all materials share them. What they keep at the points is in a `history`, by these names.
"""

from dataclasses import dataclass
from math import inf, nan

from gpuplast.arrays import Array, Namespace
from gpuplast.backend.tracing import Max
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
OFFSET = "stress_offset"
"""What the law's strain lacks, so as to give an initial stress or one that was handed over."""
BIRTH_VOLUMES = "birth_volumes"
"""The volumes of the points when they began, where they do so in a deformed body."""
FREE_VOLUMES = "free_volumes"
"""Those or the undeformed ones, with the thermal expansion. The law's energy refers to them."""


@dataclass(frozen=True)
class PointKinematics:
    """The kernels for one measure of strain. Forces count by the undeformed `volumes`."""

    measure: type[Measure]
    components: int

    def strain(
        self, xp: Namespace, history: State, volumes: Array, frame: Array, thermal: Array,
        gradient: Array, out: Array,
    ) -> None:  # fmt: skip
        """The law's strain and its frame. An inverted point gets a frame, and a force, of NaN."""
        elastic = _elastic(xp, history, gradient)
        if thermal is None:
            measure, strain = self.measure.of(xp, elastic, self.components)
        else:
            measure, strain, expansion = self.measure.heated(xp, elastic, thermal)
            history[FREE_VOLUMES][...] = history.get(BIRTH_VOLUMES, volumes) * expansion
        frame[...] = measure.frame
        frame[0] = xp.where(tensors.volume_change(xp, gradient) > -1, frame[0], nan)
        out[...] = strain + history.get(SETTLED, 0.0) - history.get(OFFSET, 0.0)

    def stress(
        self, xp: Namespace, history: State, volumes: Array, frame: Array, values: Array
    ) -> None:
        """Turn `values` from the law's stress into Kirchhoff's."""
        values[...] = self._at(xp, frame).kirchhoff(values) * _free_ratio(history, volumes)

    def tangent(
        self, xp: Namespace, history: State, volumes: Array, frame: Array, share: Array,
        stress: Array, moduli: Array,
    ) -> None:  # fmt: skip
        """Turn `moduli` from the triangle of D into `share` times that of c, followed by τ."""
        measure, scale = self._at(xp, frame), share * _free_ratio(history, volumes)
        spatial = measure.moduli(tensors.from_triangle(xp, moduli, self.components), stress)
        moduli[...] = scale * xp.concatenate(
            [voigt.triangle(xp, spatial), measure.kirchhoff(stress)]
        )

    def unsymmetric_part(
        self, xp: Namespace, history: State, volumes: Array, frame: Array, memory: Array,
        rest: Array, out: Array,
    ) -> None:  # fmt: skip
        """The `rest` of the law's tangent in space, plus `memory` times the last such."""
        spatial = self._at(xp, frame).moduli(rest) * _free_ratio(history, volumes)
        out[...] = memory * out + spatial

    def volume_ratio(
        self, xp: Namespace, history: State, volumes: Array, strain: Array, out: Array
    ) -> None:
        """J, from the law's strain: in plane stress, only that knows the thickness."""
        mechanical = self.measure.volume_ratio(xp, strain + history.get(OFFSET, 0.0))
        out[...] = mechanical * _free_ratio(history, volumes)

    def trial_ratio(
        self, xp: Namespace, history: State, volumes: Array, frame: Array, strain: Array,
        out: Array,
    ) -> None:  # fmt: skip
        """The same for a trial. A point with no thickness left counts as inverted."""
        self.volume_ratio(xp, history, volumes, strain, out)
        frame[0] = xp.where(out > 0, frame[0], nan)

    def commit(
        self, xp: Namespace, history: State, volumes: Array, frame: Array, flow: Array,
        strain: Array, stress: Array,
    ) -> None:  # fmt: skip
        """Turn `stress` from the law's into Cauchy's, and move the step's `flow` into Fp.

        The new Fe keeps the trial's rotation, and has exactly the elastic strain that the law ended
        with. For an isotropic law that is the usual Fp⁻¹ exp(−flow).
        """
        measure, ratio = self._at(xp, frame), history[VOLUME_RATIO]
        self.volume_ratio(xp, history, volumes, strain, ratio)
        stress[...] = measure.kirchhoff(stress) * (_free_ratio(history, volumes) / ratio)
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
    history[BIRTH_VOLUMES][...] = history[FREE_VOLUMES][...] = history[VOLUME_RATIO] * volumes
    for name in (name for name in (SETTLED, OFFSET) if name in history):
        history[name][...] = 0.0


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
        scale = _free_ratio(history, volumes) / history[VOLUME_RATIO]
        stress[...] = tensors.applied(turn, stress) * scale


def mark_inverted(xp: Namespace, frame: Array, out: Array) -> None:
    out[...] = xp.where(abs(frame[0]) < inf, 0.0, 1.0)


def largest_dilation(xp: Namespace, settled: Array) -> list[Max]:
    """The greatest growth of ln J that flow has caused, and the greatest loss."""
    return [Max(voigt.trace(settled)), Max(-voigt.trace(settled))]


def turn_back(xp: Namespace, gradient: Array, stress: Array) -> None:
    """Take the rotation of F out of a stress."""
    rotation = Hencky.of(xp, unpacked(xp, gradient), len(stress))[0].rotation
    stress[...] = tensors.applied(tensors.from_basis(xp, rotation, len(stress)), stress)


def stress_of_curving(xp: Namespace, moduli: Array, gradient: Array, out: Array) -> None:
    """c : ½ l², from the triangle of c and the rows of l."""
    flow = unpacked(xp, gradient)
    square = tensors.product(flow, flow)
    strain = tensors.symmetric_rows(xp, (square + tensors.transposed(square)) / 4, len(out))
    out[...] = tensors.applied(tensors.from_triangle(xp, moduli, len(out)), voigt.as_strain(strain))


def _elastic(xp: Namespace, history: State, gradient: Array) -> Array:
    """Fe − I."""
    total = unpacked(xp, gradient)
    return composed(total, unpacked(xp, history[INVERSE])) if INVERSE in history else total


def _free_ratio(history: State, volumes: Array) -> Array:
    return history[FREE_VOLUMES] / volumes if FREE_VOLUMES in history else 1.0


def _components(gradient: Array) -> int:
    return (len(gradient) + 3) // 2
