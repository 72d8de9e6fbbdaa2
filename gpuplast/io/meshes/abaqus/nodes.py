"""The coordinates of nodes, and the placing of instances."""

from collections.abc import Iterator

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.io.meshes.abaqus.deck import Keyword
from gpuplast.io.meshes.frames import Frame, frame_by_z_and_x, from_cylindrical


def node_tables(keywords: list[Keyword]) -> Iterator[tuple[Keyword, HostArray, HostArray]]:
    """Each *NODE with its labels and points, in the *SYSTEM that is then in force."""
    frame = None
    for keyword in keywords:
        if keyword.name == "SYSTEM":
            frame = _frame(keyword)
        elif keyword.name == "NODE":
            # Fields 5 to 7 hold a normal, which only beams and shells have a use for.
            table = keyword.table(float, has_places=True)
            rows = table.padded([0, 0, 0, 0])
            if (wrong := (rows[:, 0] % 1 != 0) | (table.lengths > 7)).any():
                raise table.error(int(wrong.argmax()), "a node needs a number and its coordinates")
            points = rows[:, 1:]
            if keyword.choice("SYSTEM", ("RECTANGULAR", "CYLINDRICAL")) == "CYLINDRICAL":
                points = from_cylindrical(points)
            yield keyword, rows[:, 0].astype(np.int64), frame.placed(points) if frame else points


def _frame(keyword: Keyword) -> Frame | None:
    """The frame of a *SYSTEM: an origin, a point on its x axis, and then one in its x-y plane."""
    table = keyword.table(float, has_places=True, width=6)
    if not len(table.lengths):
        return None
    rows = table.padded([0] * 6)
    origin, x, z = rows[0, :3], np.array([1.0, 0, 0]), np.array([0, 0, 1.0])
    if table.lengths[0] > 3:
        x = rows[0, 3:] - origin
    if len(rows) > 1:
        z = np.cross(x, rows[1, :3] - origin)
    if len(rows) > 2 or not (frame := frame_by_z_and_x(origin, z, x)):
        raise keyword.error("the points of this *SYSTEM span no plane", "Correct them.")
    return frame


def placed(points: HostArray, instance: Keyword) -> HostArray:
    """An instance's points, translated by its first data line and turned as its second says.

    The second line has two points on the axis, and an angle in degrees.
    """
    table = instance.table(float, has_places=True)
    for line, row in enumerate(table.padded([0] * 7)):
        if table.lengths[line] <= 3:
            points = points + row[:3]
        elif table.lengths[line] != 7 or (row[6] and not (row[3:6] - row[:3]).any()):
            raise table.error(line, "a rotation needs two distinct points and an angle")
        elif row[6]:
            axis, arms, angle = row[3:6] - row[:3], points - row[:3], np.radians(row[6])
            axis /= np.linalg.norm(axis)
            along = np.outer(arms @ axis, axis)
            turned = (arms - along) * np.cos(angle) + np.cross(axis, arms) * np.sin(angle)
            points = row[:3] + along + turned
    return points
