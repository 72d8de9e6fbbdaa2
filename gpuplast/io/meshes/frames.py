"""Local coordinates, as decks give them."""

from typing import NamedTuple

import numpy as np

from gpuplast.arrays import HostArray


class Frame(NamedTuple):
    origin: HostArray
    axes: HostArray  # as rows

    def placed(self, points: HostArray) -> HostArray:
        return np.asarray(self.origin + points @ self.axes)


def frame_by_z_and_x(origin: HostArray, z: HostArray, towards_x: HostArray) -> Frame | None:
    """The frame with that z axis, and with x towards `towards_x`. None if the two are parallel."""
    y = np.cross(z, towards_x)
    axes = np.array([np.cross(y, z), y, z])
    lengths = np.linalg.norm(axes, axis=1, keepdims=True)
    return Frame(origin, axes / lengths) if lengths.all() else None


def from_cylindrical(points: HostArray) -> HostArray:
    """Cartesian points from rows of a radius, an angle in degrees and z."""
    radius, angle = points[:, 0], np.radians(points[:, 1])
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), points[:, 2]])
