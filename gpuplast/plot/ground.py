"""The lines that ground is read by: where its layers meet, and where its water stands."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from mpl_toolkits.mplot3d.art3d import Line3DCollection

from gpuplast.arrays import HostArray
from gpuplast.mesh.facets import node_set_classes

WATER = "#00b4ff"
_CREASE = np.radians(40)


def draw_borders(axes: Any, points: HostArray, triangles: HostArray, colour: str) -> None:
    """Creases, and edges of one triangle only. In a mesh that is cut open, layers have those."""
    edges = triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)
    classes = node_set_classes(edges)
    is_border = np.bincount(classes) == 1
    if points.shape[1] == 3:
        arms = points[triangles[:, 1:]] - points[triangles[:, :1]]
        normals = np.cross(arms[:, 0], arms[:, 1])
        normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
        sums = [np.bincount(classes, np.repeat(own, 3)) for own in normals.T]
        is_border |= np.linalg.norm(sums, axis=0) < 2 * np.cos(_CREASE / 2)
    _add_lines(axes, points[edges[is_border[classes]]], colors=colour, linewidths=0.7)


def draw_water(axes: Any, points: HostArray, triangles: HostArray, pressures: HostArray) -> None:
    """Where the pressures, which are negative above the water, pass through zero."""
    is_wet = pressures[triangles] > 1e-9 * np.abs(pressures).max()
    rows, places = np.nonzero(is_wet != np.roll(is_wet, -1, axis=1))  # two in each that it crosses
    first, second = triangles[rows, places], triangles[rows, (places + 1) % 3]
    shares = (pressures[first] / (pressures[first] - pressures[second])).clip(0, 1)[:, None]
    ends = (1 - shares) * points[first] + shares * points[second]
    _add_lines(
        axes,
        ends.reshape(-1, 2, points.shape[1]),
        colors=WATER,
        linewidths=1.8,
        label="water table",
    )


def _add_lines(axes: Any, segments: HostArray, **style: Any) -> None:
    if len(segments) and segments.shape[2] == 2:
        axes.add_collection(LineCollection(list(segments), **style))
    elif len(segments):
        axes.computed_zorder = False
        axes.add_collection3d(Line3DCollection(segments, zorder=5, **style))
