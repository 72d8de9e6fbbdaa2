"""A lit 3D body among Matplotlib's artists.

Matplotlib only sorts whole polygons by depth, and slowly. So this draws its own image, at each
drawing and for whatever view and resolution the axes then have.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.collections import Collection
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.transforms import Bbox

from gpuplast.arrays import HostArray, bounds_of
from gpuplast.backend.cpu.threads import run_kernel, shares
from gpuplast.plot.surface import normals_of, unit
from gpuplast.plot.view import frame_of, on_screen, room_of

_SAMPLES = 2  # along each side of a pixel
_LIGHT = unit(np.array([-0.35, 0.6, 0.72]))  # right, up and towards the eye
_AMBIENT = 0.6
OUTLINE = "#202020"


class Lines(NamedTuple):
    segments: HostArray  # pairs of vertices; the same one twice is a dot
    colour: str = OUTLINE
    width: float = 0.7  # points


class Solid(Collection):
    """The artist of a 3D body.

    Its `array` has a value for each of `points`, and `caption` stands under the arrows of the axes.
    """

    def __init__(
        self, points: HostArray, triangles: HostArray, lines: Sequence[Lines], caption: str,
        **colours: Any,
    ) -> None:  # fmt: skip
        super().__init__(clip_on=False, **colours)
        # Most nodes of a large body are inside it, so the rest are numbered anew.
        is_drawn = np.zeros(len(points), dtype=bool)
        for vertices in (triangles, *(stroke.segments for stroke in lines)):
            is_drawn[vertices] = True
        self._drawn, numbers = np.flatnonzero(is_drawn), np.cumsum(is_drawn, dtype=np.int64) - 1
        self._points, self._triangles = points.take(self._drawn, axis=0), numbers.take(triangles)
        self._lines = [stroke._replace(segments=numbers.take(stroke.segments)) for stroke in lines]
        self._caption, self._normals = caption, unit(normals_of(self._points, self._triangles))

    def do_3d_projection(self) -> float:
        return 0.0

    def get_window_extent(self, renderer: Any = None) -> Bbox:
        return room_of(self.axes)

    def draw(self, renderer: Any) -> None:
        if not self.get_visible():
            return
        vertices, zoom = on_screen(self.axes, self._points), renderer.get_image_magnification()
        low, high = bounds_of(vertices[:, :2])
        low, high = (
            np.floor(np.maximum(low - 8, 0)),
            np.minimum(high + 8, self.figure.figure.bbox.max),
        )
        if (high > low).all():
            vertices[:, :2] = (vertices[:, :2] - low) * zoom * _SAMPLES - 0.5
            width, height = np.ceil((high - low) * zoom).astype(int)
            point = renderer.points_to_pixels(1.0) * zoom * _SAMPLES
            image = self._image(vertices, (height * _SAMPLES, width * _SAMPLES), point)
            renderer.draw_image(context := renderer.new_gc(), *low, _averaged(image))
            context.restore()
        self._draw_axes(renderer)

    def _image(self, vertices: HostArray, shape: tuple[int, int], point: float) -> HostArray:
        right, up, eye = frame_of(self.axes)
        # Both sides of a triangle are alike.
        light = np.sign(self._normals @ eye) * (self._normals @ (_LIGHT @ [right, up, eye]))
        lights = (256 * (_AMBIENT + (1 - _AMBIENT) * (1.12 * light).clip(0, 1))).astype(np.int32)
        colours = self.get_cmap()
        values = np.asarray(self.get_array()).take(self._drawn)
        shades = colours.N * np.ma.filled(self.norm(values), 0.0).astype(float)
        image, nearness = np.zeros(shape, dtype=np.int32), np.full(shape, -np.inf)
        rows = -(-shape[0] // shares(256 * shape[0]))
        given = vertices, self._triangles, shades, lights, _packed(colours(np.arange(colours.N)))
        run_kernel("raster.fill", -(-shape[0] // rows), rows, *given, nearness, image)
        # Far more than round-off, and far less than any thickness that shows.
        lifted = vertices + np.array([0, 0, 1e-4 * np.ptp(vertices[:, 2]) + 1e-9])
        image[_rim(nearness)] = _packed(OUTLINE)[0]
        for segments, colour, width in self._lines:
            pairs, radius = np.ascontiguousarray(segments, np.int64), max(width * point / 2, 0.55)
            pen = float(radius), _packed(colour)[0]
            run_kernel("raster.stroke", 1, lifted, pairs, *pen, nearness, image)
        return image

    def _draw_axes(self, renderer: Any) -> None:
        point, corner = renderer.points_to_pixels(1.0), room_of(self.axes).min
        origin, artists = corner + point * np.array([26, 40]), list[Any]()
        for name, way in zip("xyz", frame_of(self.axes)[:2].T, strict=True):
            if (length := np.linalg.norm(way)) > 0.2:
                ends = np.array([origin, origin + 17 * point * way])
                artists.append(Line2D(*ends.T, color=OUTLINE, linewidth=1))
                x, y = ends[1] + 6 * point * way / length
                artists.append(Text(x, y, name, ha="center", va="center", fontsize="small"))
        artists.append(Text(*corner, self._caption, va="bottom", fontsize="small", color="0.35"))
        for artist in artists:
            artist.set_figure(self.figure)
            artist.draw(renderer)


def _packed(colours: Any) -> HostArray:
    return np.asarray(np.rint(255 * to_rgba_array(colours)), np.uint8).view(np.int32).ravel()


def _rim(nearness: HostArray) -> HostArray:
    """The pixels of the body beside the background. A round body has no crease there."""
    is_body = nearness > -np.inf
    is_inner = is_body.copy()
    for axis in (0, 1):
        is_inner &= np.roll(is_body, 1, axis) & np.roll(is_body, -1, axis)
    return np.asarray(is_body & ~is_inner)


def _averaged(image: HostArray) -> HostArray:
    """Average the samples of each pixel into (rows, columns, 4) bytes.

    The share of a pixel that the body covers is its opacity.
    """
    channels = image.view(np.uint8).reshape(*image.shape, 4)
    sums = channels[::_SAMPLES, ::_SAMPLES].astype(np.uint16)
    for row, column in list(np.ndindex(_SAMPLES, _SAMPLES))[1:]:
        sums += channels[row::_SAMPLES, column::_SAMPLES]
    averaged = (sums // _SAMPLES**2).astype(np.uint8)
    partly = (averaged[..., 3] > 0) & (averaged[..., 3] < 255)
    averaged[partly, :3] = 255.0 * sums[partly, :3] / sums[partly, 3:]
    return averaged
