"""From where a 3D body is seen, and how it fills its axes."""

from typing import Any

import numpy as np
from matplotlib.transforms import Bbox

from gpuplast.arrays import HostArray, bounds_of
from gpuplast.plot.surface import Surface, normals_of, unit

_ELEVATION = np.radians(26)
_AZIMUTHS = np.radians([34, -34, 56, -56, 146, -146, 124, -124])
_MARGINS = np.array([[44.0, 16.0], [2.0, 2.0]])  # points; the arrows and the caption are in them


def best_view(surface: Surface, up: int, interest: HostArray | None = None) -> HostArray:
    """The way to the eye, from above and aslant, that shows most of the cut or of the `interest`.

    `interest` is a weight for each node.
    """
    points, triangles = surface.at_vertices(surface.mesh.points), surface.triangles
    normals, weights = normals_of(points, triangles), np.ones(len(triangles))
    if interest is not None and interest.any():
        weights = surface.at_vertices(interest / interest.max())[triangles].mean(axis=1)
    if len(triangles[surface.section]):  # a closed surface has no area on the whole
        normals = -normals[: surface.section.start].sum(axis=0, keepdims=True)
        weights = np.ones(1)
    level, rise = np.cos(_ELEVATION), np.full(len(_AZIMUTHS), np.sin(_ELEVATION))
    eyes = np.column_stack([level * np.sin(_AZIMUTHS), rise, level * np.cos(_AZIMUTHS)])
    eyes = np.roll(eyes, up - 1, axis=1)
    seen = weights @ (normals @ eyes.T).clip(min=0)
    return np.asarray(eyes[np.argmax(seen >= 0.99 * seen.max())])  # of equals, the first


def proportions(points: HostArray, eye: HostArray, up: int) -> float:
    """The height of a picture over its width."""
    return float(np.divide(*np.ptp(_frame(*_angles(eye, up), up)[1::-1] @ points.T, axis=1)))


def room_of(axes: Any) -> Bbox:
    """The box in pixels that the axes were given, before they were made square."""
    room: Bbox = axes.get_position(original=True).transformed(axes.figure.transSubfigure)
    return room


def fit(axes: Any, points: HostArray, eye: HostArray, up: int) -> None:
    """Turn the axes to the eye, and let the points fill the room that the axes were given."""
    low, high = bounds_of(points)
    centre, reach = (low + high) / 2, np.max(high - low) / 2
    axes.set_axis_off()
    axes.set_proj_type("ortho")
    axes.view_init(*np.degrees(_angles(eye, up)), vertical_axis="xyz"[up])
    axes.set_box_aspect((1, 1, 1))
    axes.set_anchor("N")  # they are always square, and the title stands on them
    axes.apply_aspect()
    frame = room_of(axes).get_points()
    frame += _MARGINS * [[1], [-1]] * axes.figure.dpi / 72

    def seen() -> HostArray:
        for name, middle in zip("xyz", centre, strict=True):
            getattr(axes, f"set_{name}lim")(middle - reach, middle + reach)
        return bounds_of(on_screen(axes, points)[:, :2])

    reach *= np.max(np.diff(seen(), axis=0) / np.diff(frame, axis=0).clip(min=1))
    shift, right_and_up = (seen() - frame).mean(axis=0), frame_of(axes)[:2]
    ends = on_screen(axes, centre + np.outer([0, reach], right_and_up[0]))
    centre = centre + reach / (ends[1, 0] - ends[0, 0]) * shift @ right_and_up
    seen()


def on_screen(axes: Any, points: HostArray) -> HostArray:
    """Pixels to the right and upwards, and the nearness to the eye."""
    matrix = axes.get_proj()
    projected = points @ matrix[:, :3].T + matrix[:, 3]
    places = axes.transData.transform(projected[:, :2] / projected[:, 3:])
    return np.column_stack([places, (points - points[0]) @ frame_of(axes)[2]])


def frame_of(axes: Any) -> HostArray:
    """Rows of unit length: to the right of the picture, up in it, and towards the eye."""
    right, up = unit(axes.get_proj()[:2, :3])
    return np.array([right, up, np.cross(right, up)])


def _angles(eye: HostArray, up: int) -> tuple[float, float]:
    """Matplotlib's elevation and azimuth."""
    first, second, height = np.roll(unit(eye), 2 - up)
    if first or second:
        return np.arcsin(height), np.arctan2(second, first)
    return np.arcsin(height), -np.pi / 2 if up == 2 else 0.0


def _frame(elevation: float, azimuth: float, up: int) -> HostArray:
    around = np.array([np.cos(azimuth), np.sin(azimuth)])
    eye, right = [*np.cos(elevation) * around, np.sin(elevation)], [-around[1], around[0], 0]
    return np.roll([right, np.cross(eye, right), eye], up - 2, axis=1)
