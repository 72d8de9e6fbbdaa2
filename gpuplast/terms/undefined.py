"""Finding the point at which a material returns NaN, once Newton's method has failed."""

from typing import NamedTuple

import numpy as np

from gpuplast.arrays import Array, chunks
from gpuplast.errors import ConvergenceError
from gpuplast.formula import position
from gpuplast.materials.base import state_at
from gpuplast.materials.wrappers.base import law_of
from gpuplast.mesh.geometry import map_points
from gpuplast.terms.body import Body

_FURTHEST = 0.1  # of the accepted displacement. Far beyond it, a collapse can overflow any law


class _Undefined(NamedTuple):
    material: str
    quantity: str
    place: str
    strain: str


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
        with backend.ranks.apart(), np.errstate(all="ignore"):
            found = _first_undefined(body, nodal)
        for first in filter(None, backend.ranks.listed(found)):
            raise ConvergenceError(
                f"the material {first.material} returns NaN as its {first.quantity} at the "
                f"integration point {first.place}, for the strain {first.strain}, even in the "
                "smallest steps. Look for a division by zero, or a root or logarithm of a negative "
                "number. Or its own equations have no solution there, as where it softens steeply."
            )


def _first_undefined(body: Body, nodal: Array) -> _Undefined | None:
    backend, solid, xp = body.backend, body.solid, body.backend.xp
    for batch, kernels, at, _ in solid.batches():
        block, strains = batch.block, solid.mechanical_strain(batch, nodal)
        for chunk in chunks(batch.point_count, backend.chunk_points):
            material = kernels.material_with(*at.with_floats()[:2]).at(chunk)
            strain = strains[:, chunk].copy()
            response = material.update(xp, strain, state_at(at.state, chunk))
            is_undefined = {"stress": ~(abs(response.stress).sum(axis=0) < np.inf)}
            if not is_undefined["stress"].any() and response.plastic.any():
                is_finite = abs(response.tangent()).sum(axis=(0, 1)) < np.inf
                is_undefined["tangent"] = xp.where(response.plastic, ~is_finite, False)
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
