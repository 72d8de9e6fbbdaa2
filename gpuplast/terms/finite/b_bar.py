"""B-bar at finite strain: F is scaled so that ln J becomes its projection within the cell.

The energy is that of the scaled F, so the tangent stays symmetric, unlike that of the usual F-bar.
The pressure that acts is then projected too.
"""

from gpuplast.arrays import Array, Namespace
from gpuplast.assembly.assembler import Batch
from gpuplast.backend import Backend
from gpuplast.materials import voigt
from gpuplast.materials.finite.tensors import volume_change


def project_volume(backend: Backend, batch: Batch, gradient: Array, room: Array) -> None:
    """Scale the F of a `gradient`, if the cells have B-bar. `room` holds a number by point."""
    if batch.cells.volume_modes.shape[1]:
        backend.fused(_log_volume, gradient, room)
        _replace_by_gap(backend, batch, room)
        backend.fused(_scale, room, gradient)


def project_pressure(backend: Backend, batch: Batch, moduli: Array, room: Array) -> None:
    """Likewise for the triangle of c and the τ in `moduli`. The force's kernel does so itself."""
    if batch.cells.volume_modes.shape[1]:
        stress = moduli[-2 * batch.cells.dimension :]
        backend.fused(_mean_stress, stress, room)
        _replace_by_gap(backend, batch, room)
        backend.fused(_add_mean_stress, room, moduli[: -len(stress)], stress)


def _replace_by_gap(backend: Backend, batch: Batch, values: Array) -> None:
    by_cell = (
        each.reshape(-1, batch.block.points_per_cell).T
        for each in (batch.block.volumes[batch.points], values)
    )
    backend.fused(_gap, batch.cells.volume_modes.transpose(1, 2, 0), *by_cell)


def _gap(xp: Namespace, modes: Array, volumes: Array, values: Array) -> None:
    """What the projection adds to `values` (points per cell, cells), in their place."""
    amplitudes = (modes * (volumes * values)[None]).sum(axis=1)
    values[...] = (modes * amplitudes[:, None]).sum(axis=0) - values


def _log_volume(xp: Namespace, gradient: Array, out: Array) -> None:
    out[...] = xp.log1p(volume_change(xp, gradient))


def _scale(xp: Namespace, gap: Array, gradient: Array) -> None:
    growth = xp.expm1(gap / 3)
    gradient += growth * gradient
    gradient[:3] += growth


def _mean_stress(xp: Namespace, stress: Array, out: Array) -> None:
    out[...] = voigt.trace(stress) / 3


def _add_mean_stress(xp: Namespace, gap: Array, triangle: Array, stress: Array) -> None:
    """A constant mean stress p has the moduli −2 p, times the identity on symmetric tensors."""
    stress[:3] += gap
    for k, place in enumerate(voigt.triangle_places(len(stress)).diagonal().tolist()):
        triangle[place] -= 2 * gap if k < 3 else gap
