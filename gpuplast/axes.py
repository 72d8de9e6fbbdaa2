"""Local axes, fixed or cylindrical, as supports, couplings and materials take them."""

from typing import Any

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.errors import InputError


def local_axes(axes: Any, cylinder: Any, points: HostArray) -> HostArray:
    """The local directions at each point, as rows: (points, 3, 3). By default, x, y and z.

    `axes` gives the first direction, and another in the plane of the first two. `cylinder` gives
    two points on an axis, about which they are radial, tangential and axial. In 2D, one will do.
    """
    if axes is not None and cylinder is not None:
        raise InputError("it replaces axes. Give only one of them.", "cylinder")
    if cylinder is not None:
        origin, *others = _vectors(cylinder, "cylinder")
        axial = _unit(others[0] - origin if others else np.eye(3)[2], "cylinder")
        arms = np.pad(points, ((0, 0), (0, 3 - points.shape[1]))) - origin
        tangents = np.cross(axial, arms)
        is_on_axis = np.linalg.norm(tangents, axis=1) <= 1e-12 * np.linalg.norm(arms, axis=1)
        tangents[is_on_axis] = np.cross(axial, np.eye(3)[np.abs(axial).argmin()])
        tangents /= np.linalg.norm(tangents, axis=1, keepdims=True)
        rows = np.broadcast_arrays(np.cross(tangents, axial), tangents, axial)
        return np.stack(rows, axis=1)
    turned = np.eye(3)
    if axes is not None:
        first, *others = (_unit(vector, "axes") for vector in _vectors(axes, "axes"))
        third = _unit(np.cross(first, others[0]).round(12) if others else turned[2], "axes")
        turned = np.array([first, np.cross(third, first), third])
    return np.broadcast_to(turned, (len(points), 3, 3))


def _vectors(given: Any, key: str) -> list[HostArray]:
    rows = [checks.number_list(row, key, [2, 3]) for row in checks.items(given, key, [1, 2])]
    if len(rows) == 1 and len(rows[0]) == 3:
        raise InputError("in 3D it takes two rows, as in [[1, 0, 0], [0, 1, 0]].", key)
    return [np.pad(row, (0, 3 - len(row))) for row in rows]


def _unit(vector: HostArray, key: str) -> HostArray:
    if not (length := np.linalg.norm(vector)) > 0:
        raise InputError("its rows fix no directions. Make them distinct and not parallel.", key)
    return np.asarray(vector / length)
