"""Values along a line, and the linearisation of its stress (ASME VIII-2, Annex 5-A)."""

from collections.abc import Mapping

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.materials import voigt
from gpuplast.mesh.subset import only_cells
from gpuplast.problem.active_cells import ActiveCells
from gpuplast.problem.reports import LINE_POINTS, ResolvedLine
from gpuplast.problem.reports.segments import embedded_near
from gpuplast.ranks import Ranks
from gpuplast.results.columns import named
from gpuplast.results.fields import Fields

_SCALARS = ("equivalent_plastic_strain", "pore_pressure", "head")


class LineValues:
    """One line in the active cells of a stage. It interpolates the nodal fields, as a probe does.

    `shares` (2, nodes) give the membrane stress, and the bending stress at the line's start, from
    the stresses at its `nodes`. They cover the stretch that lies in active cells.
    """

    def __init__(self, line: ResolvedLine, active: ActiveCells) -> None:
        self._line, mesh = line, only_cells(active.split.mesh, active.present)
        self._distances = np.linspace(0, line.segment.length, LINE_POINTS)
        self._points = line.segment.points(self._distances)
        # An end on a seam belongs to the material that the line runs through.
        inside = self._points.copy()
        inside[[0, -1]] += np.outer([1, -1], 1e-2 * mesh.slack * line.segment.direction)
        cells, weights = embedded_near(mesh, inside)
        self._is_present = cells >= 0
        self.nodes = np.unique(weights.indices)
        self._weights = weights[:, self.nodes]
        self._direction = line.segment.direction
        lengths, self._levers = _integration(self._distances, self._is_present)
        self.shares = np.array([lengths, 3 * self._levers * lengths]) @ self._weights

    def deform(self, displacement: HostArray) -> None:
        """Linearise along the chord of the deformed line, for that displacement of its `nodes`."""
        if self._is_present.sum() < 2:
            return
        places = self._points + self._weights @ displacement
        first, last = np.flatnonzero(self._is_present)[[0, -1]]
        chord = places[last] - places[first]
        self._direction = chord / np.linalg.norm(chord)
        # The gaps of absent cells are bridged, as their displacements mean nothing.
        along = (places @ self._direction)[self._is_present]
        along = np.interp(self._distances, self._distances[self._is_present], along)
        lengths, self._levers = _integration(along, self._is_present)
        inside = slice(first, last + 1)
        lengths[inside] *= np.gradient(along[inside], edge_order=min(2, last - first))
        lengths /= lengths.sum()
        self.shares = np.array([lengths, 3 * self._levers * lengths]) @ self._weights

    def linearised(self, membrane: HostArray, bending: HostArray) -> dict[str, float]:
        """The history's columns: the larger of the two ends counts."""
        at_ends = membrane[:, None] + np.outer(self._bending_part(bending), [1, -1])
        return {
            "membrane": float(voigt.mises(membrane[:, None])[0]),
            "membrane_bending": float(voigt.mises(at_ends).max()),
        }

    def table(
        self, fields: Mapping[str, HostArray], outputs: Fields, ranks: Ranks
    ) -> dict[str, HostArray]:
        """The columns of the line's file, from this rank's `fields`. Absent cells give NaN."""
        rows = outputs.numbers.searchsorted(self.nodes).clip(max=len(outputs.numbers) - 1)
        is_owned, halo = outputs.numbers[rows] == self.nodes, outputs.recovery.halo
        is_owned &= halo.is_owned[rows] if halo else True

        def at_nodes(name: str) -> HostArray:
            return np.asarray(ranks.reduce((fields[name][rows].T * is_owned).T))

        d = self._points.shape[1]
        stress, components = at_nodes("stress")[:, : 2 * d], voigt.COMPONENTS[: 2 * d]
        membrane, bending = self.shares @ stress
        along = (self._weights @ stress).T
        constant = np.outer(membrane, np.ones(LINE_POINTS))
        linear = np.outer(self._bending_part(bending), self._levers)
        values = {
            **named("u", "xyz", (self._weights @ at_nodes("displacement")).T),
            **named("s", components, along),
            "mises": voigt.mises(along),
            **{name: self._weights @ at_nodes(name) for name in _SCALARS if name in fields},
            "membrane": voigt.mises(constant),
            "membrane_bending": voigt.mises(constant + linear),
            "peak": voigt.mises(along - constant - linear),
            **named("membrane_s", components, constant),
            **named("bending_s", components, linear),
        }
        places = {"distance": self._distances, **named("", "xyz", self._points.T)}
        return places | {name: np.where(self._is_present, v, np.nan) for name, v in values.items()}

    def _bending_part(self, bending: HostArray) -> HostArray:
        if not self._line.has_normal_bending_only:
            return bending
        direction = np.append(self._direction, 0.0)[:3]
        across = np.eye(3) - np.outer(direction, direction)
        tensor = across @ np.append(bending, [0.0, 0.0])[voigt.PLACES] @ across
        return np.array([tensor[pair] for pair in voigt.AXES[: len(bending)]])


def _integration(distances: HostArray, is_present: HostArray) -> tuple[HostArray, HostArray]:
    """Weights for the mean over the present points, and a lever that falls from 1 to −1 there."""
    if is_present.sum() < 2:
        return np.zeros(len(distances)), np.zeros(len(distances))
    first, last = np.flatnonzero(is_present)[[0, -1]]
    weights = np.zeros(len(distances))
    if (last - first) % 2:  # the trapezoidal rule, and else Simpson's
        weights[first : last + 1] = 2.0
    else:
        weights[first : last + 1 : 2], weights[first + 1 : last : 2] = 2.0, 4.0
    weights[[first, last]] = 1.0
    levers = 1 - 2 * (distances - distances[first]) / (distances[last] - distances[first])
    return weights / weights.sum(), levers
