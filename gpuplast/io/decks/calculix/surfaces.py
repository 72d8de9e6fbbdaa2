"""Results on surfaces, as CalculiX defines them: at contact nodes, and in total."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.io.decks.calculix.values import Slave, lines

_ALONG_X = 0.999999  # a normal that is this near the x axis takes its first tangent from z


class Totals(NamedTuple):
    """What acts on a surface. Vectors have three components."""

    force: HostArray
    moment: HostArray  # about the centroid
    centroid: HostArray
    normal: HostArray  # the mean of the outward ones
    area: float

    def of_share(self, share: float) -> "Totals":
        """The totals of a narrow wedge of a ring, or with 1 those of the whole."""
        return self._replace(
            force=share * self.force, moment=share * self.moment, area=share * self.area
        )


def section_totals(resultant: Any) -> Totals:
    """The `Totals` for the resultant of a model's section."""
    moment = np.pad(resultant.moment, (3 - len(resultant.moment), 0))
    force, centroid, normal = map(_in_3d, (resultant.force, resultant.centroid, resultant.normal))
    return Totals(force, moment, centroid, normal, float(resultant.area))


def contact_totals(slave: Slave, variable: str) -> Totals:
    """The `Totals` of CF, CFN or CFS, over the part of a slave that touches."""
    surface = slave.results
    normals, shear, points = map(_in_3d, (surface.normals, surface.mean_shear, slave.points))
    areas = surface.areas * (surface.mean_pressure != 0)
    if not (area := float(areas.sum())):
        return Totals(np.zeros(3), np.zeros(3), np.zeros(3), np.zeros(3), 0.0)
    pressure = surface.mean_pressure[:, None] * normals
    tractions = shear * (variable != "CFN") - pressure * (variable != "CFS")
    forces, centroid = areas[:, None] * tractions, areas @ points / area
    moment = np.cross(points - centroid, forces).sum(axis=0)
    return Totals(forces.sum(axis=0), moment, centroid, areas @ normals / area, area)


def contact_values(slaves: Iterable[Slave], node_count: int) -> HostArray:
    """COPEN, CSLIP1, CSLIP2, CPRESS, CSHEAR1 and CSHEAR2, which are 0 where no slave touches.

    A node of several slaves has the values of that with the largest pressure.
    """
    nodal = np.zeros((node_count, 6))
    for slave in slaves:
        is_larger = np.abs(slave.results.pressure) > np.abs(nodal[slave.nodes, 3])
        nodal[slave.nodes[is_larger]] = _along_tangents(slave.results)[is_larger]
    return nodal


def _along_tangents(surface: Any) -> HostArray:
    """The first tangent is the projection of the x axis. A shear is that on the master."""
    normals = -_in_3d(surface.normals)
    first = np.where(np.abs(normals[:, :1]) > _ALONG_X, [0.0, 0, 1], [1.0, 0, 0])
    first -= (first * normals).sum(axis=1, keepdims=True) * normals
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    tangents = np.stack([first, np.cross(normals, first)], axis=1)
    slip, shear = (
        np.einsum("nij,nj->ni", tangents, _in_3d(v)) for v in (surface.slip, surface.shear)
    )
    return np.column_stack([surface.gap, slip, surface.pressure, -shear])


def statistics(subject: str, totals: Totals, is_contact: bool) -> Iterator[str]:
    """The block of the .dat file for a section or a contact pair."""
    force, moment, centroid, normal, area = totals
    unit = normal / (np.linalg.norm(normal) or 1.0)
    along = [force @ unit, np.linalg.norm(np.cross(force, unit))]
    last = "area,  normal force (+ = tension) and shear force (size)"
    if not is_contact:
        along += [moment @ unit, np.linalg.norm(np.cross(moment, unit))]
        last = "area, normal force (+ = tension), shear force (size), "
        last += "torque and bending moment (size)"
    rows = {
        f"total surface force (fx,fy,fz) and moment about the origin{' ' * is_contact}(mx,my,mz)": [
            *force, *moment + np.cross(centroid, force),
        ],
        "center of gravity and mean normal": [*centroid, *normal],
        "moment about the center of gravity(mx,my,mz)": [*moment],
        last: [area, *along],
    }  # fmt: skip
    yield f"\n\n statistics for {subject}\n"
    for heading, numbers in rows.items():
        yield f"\n   {heading}\n\n"
        yield from lines("  " + "%14.6E" * len(numbers) + "\n", np.array([numbers]))


def _in_3d(vectors: HostArray) -> HostArray:
    return np.pad(vectors, [(0, 0)] * (vectors.ndim - 1) + [(0, 3 - vectors.shape[-1])])
