"""Finding the point at which a material returns NaN."""

from typing import NamedTuple

import numpy as np

from gpuplast.arrays import Array, chunks
from gpuplast.errors import ConvergenceError
from gpuplast.formula import position
from gpuplast.materials.base import state_at
from gpuplast.materials.kinds import is_built_in
from gpuplast.materials.wrappers.base import law_of
from gpuplast.mesh.geometry import map_points
from gpuplast.terms.body import Body
from gpuplast.terms.material_kernels import newly_nan

_FURTHEST = 0.1  # of the accepted displacement. Far beyond it, a collapse can overflow any law
_REMEDY = "Look for a division by zero, or a root or logarithm of a negative number."


class _Undefined(NamedTuple):
    material: str
    quantity: str
    place: str
    strain: str

    def __str__(self) -> str:
        return (
            f"the material {self.material} returns NaN as its {self.quantity} at the integration "
            f"point {self.place}, for the strain {self.strain}"
        )


def raise_if_undefined(body: Body, failed_at_once: bool = False, within: float = 0.0) -> None:
    """Raise if a material returns NaN, or a cell inverts, at the failed trial or just beyond it.

    The line search backs away from a NaN. So unless the attempt has `failed_at_once`, its last
    trial stops short of the strain that is at fault. If `within` is given, only a trial counts that
    has moved by less than that share of the accepted displacement.
    """
    backend, accepted = body.backend, body.accepted.displacement
    step = body.trial.displacement - accepted
    length, reached = backend.norm(step), backend.norm(accepted)
    if not np.isfinite(length) or (within and length > within * reached):
        return
    furthest = _FURTHEST * reached
    shares = [1.0] if failed_at_once or not furthest or length <= furthest else []
    for share in [*shares, *([min(4.0, furthest / length)] if length else [])]:
        nodal = body.nodal(accepted + share * step)
        if body.layout.kinematics.is_finite:
            from gpuplast.terms.finite.inversion import raise_if_inverted

            raise_if_inverted(body, nodal)
        if first := _undefined_on_any_rank(body, nodal):
            raise ConvergenceError(
                f"{first}, even in the smallest steps. {_REMEDY} Or its own equations have no "
                "solution there, as where it softens steeply."
            )


def raise_if_state_is_undefined(body: Body) -> None:
    """Raise if a user's law puts NaN into its state at the converged trial.

    Newton's method cannot notice that, unless the stress depends on it.
    """
    backend, solid = body.backend, body.solid
    if all(map(is_built_in, solid.materials)):
        return
    nodal, counts = body.nodal(body.trial.displacement), backend.xp.zeros((solid.total_rows, 1))
    for (batch, kernels, at, _), row in zip(solid.batches(), counts, strict=False):
        if not is_built_in(batch.block.material):
            strain = solid.mechanical_strain(batch, nodal)
            kernels.run(kernels.count_lost_state, at, strain, totals=row)
    is_lost = backend.ranks.reduce(float(backend.to_host(counts).sum())) > 0
    if is_lost and (first := _undefined_on_any_rank(body, nodal)):
        raise ConvergenceError(f"{first}. {_REMEDY}")


def _undefined_on_any_rank(body: Body, nodal: Array) -> _Undefined | None:
    with body.backend.ranks.apart(), np.errstate(all="ignore"):
        found = _first_undefined(body, nodal)
    return next(filter(None, body.backend.ranks.listed(found)), None)


def _first_undefined(body: Body, nodal: Array) -> _Undefined | None:
    backend, solid, xp = body.backend, body.solid, body.backend.xp
    for batch, kernels, at, _ in solid.batches():
        block, strains = batch.block, solid.mechanical_strain(batch, nodal)
        for chunk in chunks(batch.point_count, backend.chunk_points):
            material = kernels.material_with(*at.with_floats()[:2]).at(chunk)
            strain = strains[:, chunk].copy()
            state = state_at(at.state, chunk)
            response = material.update(xp, strain, state)
            is_undefined = {"stress": ~(abs(response.stress).sum(axis=0) < np.inf)}
            if not is_undefined["stress"].any() and response.plastic.any():
                is_finite = abs(response.tangent()).sum(axis=(0, 1)) < np.inf
                is_undefined["tangent"] = xp.where(response.plastic, ~is_finite, False)
            for key in () if is_built_in(material) else state:
                is_undefined[f"state {key!r}"] = newly_nan(state[key], response.state[key]) > 0
            for quantity, marks in is_undefined.items():
                if len(points := np.flatnonzero(backend.to_host(marks))):
                    cell, within = divmod(
                        batch.points.start + chunk.start + points[0], block.points_per_cell
                    )
                    cell_type, nodes = block.connectivity.type, block.connectivity.nodes[[cell]]
                    places = map_points(
                        body.layout.points, cell_type, nodes, block.region.rule.points
                    )
                    values = ", ".join(f"{e:.6g}" for e in backend.to_host(strain)[:, points[0]])
                    name = type(law_of(material)).__name__
                    return _Undefined(name, quantity, position(places[0, within]), f"({values})")
    return None
