"""A field on the deformed body, and the mesh itself."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from gpuplast.arrays import HostArray
from gpuplast.materials import voigt
from gpuplast.mesh import Mesh
from gpuplast.plot.ground import draw_borders, draw_water
from gpuplast.plot.surface import faces, outlines, triangles

_ELEVATION, _AZIMUTH = 28, 32  # degrees


def plot_field(
    mesh: Mesh,
    values: HostArray,
    displacement: HostArray | None = None,
    *,
    label: str = "",
    magnification: float | None = None,
    limits: tuple[float, float] | None = None,
    axes: Any = None,
) -> Any:
    """Values at the nodes, or their norms, on the deformed body. Returns the axes.

    Axes that are given for a 3D mesh need `projection="3d"`.
    """
    return draw_field(mesh, values, displacement, label, magnification, limits, axes, Setting())


class Setting(NamedTuple):
    """What a picture of ground shows besides."""

    up: int = 1  # the axis
    has_layers: bool = False
    water: HostArray | None = None  # pore pressures, which are negative above the table


def draw_field(
    mesh: Mesh, values: HostArray, displacement: HostArray | None, label: str,
    magnification: float | None, limits: tuple[float, float] | None, axes: Any, setting: Setting,
) -> Any:  # fmt: skip
    axes = axes or new_axes(mesh.dimension)
    if displacement is None:
        displacement, magnification = np.zeros_like(mesh.points), 0
    if values.ndim == 2:
        values = voigt.norm(values.T) if values.shape[1] == 6 else np.linalg.norm(values, axis=1)
        label = f"|{label}|"
    if magnification is None:
        magnification = _visible_magnification(mesh, displacement)
    points, corners = mesh.points + magnification * displacement, triangles(faces(mesh))
    low, high = limits or (values[corners].min(), values[corners].max())
    spread = max(1e-6 * abs(high) - (high - low), 0)  # round-off is not worth colours
    colours = ScalarMappable(Normalize(low - spread, high + spread or 1.0), colormaps["viridis"])
    if mesh.dimension == 2:
        style = {"shading": "gouraud", "norm": colours.norm, "cmap": colours.cmap}
        axes.tripcolor(*points.T, corners, values, rasterized=True, **style)
    else:
        tints = colours.to_rgba(values[corners].mean(axis=1))
        corners = corners[add_surface(axes, points[corners], tints, setting.up)]
    if setting.has_layers:
        draw_borders(axes, points, corners, "white")
    if setting.water is not None:
        draw_water(axes, points, corners, setting.water)
    frame(axes, points, setting.up)
    scaling = f"displacements × {magnification:g}" if magnification else "undeformed"
    axes.set_title(scaling, fontsize="medium")
    clipped = ("neither", "min", "max", "both")[
        bool(limits) * ((values.min() < low) + 2 * (values.max() > high))
    ]
    bar = axes.figure.colorbar(
        colours, ax=axes, extend=clipped, shrink=0.7, pad=0.1 if mesh.dimension == 3 else 0.04
    )
    bar.set_label(label, parse_math=False)
    return axes


def plot_mesh(mesh: Mesh, *, nodes: bool = False, axes: Any = None) -> Any:
    """The cells, and with `nodes` the nodes that are in view. Returns the axes."""
    axes, blocks = axes or new_axes(mesh.dimension), faces(mesh)
    polygons = mesh.points[outlines(blocks)]
    lines: dict[str, Any] = {"edgecolors": "black", "linewidths": 0.4}
    shown = np.ones(len(polygons), dtype=bool)
    if mesh.dimension == 2:
        axes.add_collection(PolyCollection(list(polygons), facecolors="lightsteelblue", **lines))
    else:
        colours = np.tile([0.72, 0.8, 0.92, 1], (len(polygons), 1))
        shown = add_surface(axes, polygons, colours, 1, **lines)
    if nodes:
        by_block = np.split(shown, np.cumsum([len(block) for block in blocks]))
        seen = [block.nodes[own].ravel() for block, own in zip(blocks, by_block, strict=False)]
        axes.plot(*mesh.points[np.unique(np.concatenate(seen))].T, "k.", markersize=2.5, zorder=9)
    frame(axes, mesh.points, 1)
    return axes


def new_axes(dimension: int = 2) -> Any:
    """On a figure of its own, which needs no display."""
    return Figure(layout="constrained").add_subplot(projection="3d" if dimension == 3 else None)


def facing(polygons: HostArray, up: int) -> HostArray:
    """The cosine between each one's normal and the way to the eye."""
    high, around = np.radians([_ELEVATION, _AZIMUTH])
    eye = np.roll(
        [np.cos(high) * np.sin(around), np.sin(high), np.cos(high) * np.cos(around)], up - 1
    )
    normals = np.cross(polygons[:, 2] - polygons[:, 0], polygons[:, -1] - polygons[:, 1])
    return np.asarray(normals @ eye / np.maximum(np.linalg.norm(normals, axis=1), 1e-300))


def add_surface(
    axes: Any, polygons: HostArray, colours: HostArray, up: int, **lines: Any
) -> HostArray:
    """The polygons that face the eye, dimmed as they turn from it. Returns a mask of them."""
    cosines = facing(polygons, up)
    colours[:, :3] *= 0.45 + 0.65 * np.abs(cosines).clip(max=0.84)[:, None]
    shown = cosines > 0
    style = lines or {"linewidths": 0, "antialiased": False}
    axes.add_collection3d(Poly3DCollection(polygons[shown], facecolors=colours[shown], **style))
    return np.asarray(shown)


def frame(axes: Any, points: HostArray, up: int) -> None:
    low, high = points.min(axis=0), points.max(axis=0)
    size = high - low
    for name, start, end in zip("xyz", low, high, strict=False):
        axes.set(**{f"{name}lim": (start, end), f"{name}label": name})
        ticks = max(round(6 * (end - start) / size.max()), 2)
        getattr(axes, f"{name}axis").set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10]))
    if len(size) == 2:
        axes.set_aspect("equal")
        return
    axes.set_proj_type("ortho")
    axes.view_init(_ELEVATION, _AZIMUTH, vertical_axis="xyz"[up])
    axes.set_box_aspect(size, zoom=0.92)
    for k, axis in enumerate((axes.xaxis, axes.yaxis, axes.zaxis)):
        distance = 10.5
        if size[k] < 0.25 * size.max():  # room for one label only, clear of the next axis's
            axis.set_ticks([tick for tick in axis.get_ticklocs() if low[k] <= tick <= high[k]][-1:])
            distance = 16
        # Matplotlib scales the pads, plus 8 and 21 points, by the body's size across the axis.
        across = np.linalg.norm(np.delete(size, k)) / np.linalg.norm(size)
        axis.set_tick_params(pad=distance / across - 8)
        axis.labelpad = 26 / across - 21


def _visible_magnification(mesh: Mesh, displacement: HostArray) -> float:
    """1, 2 or 5 times a power of ten, so that the largest motion is a few percent of the body."""
    largest = np.linalg.norm(displacement, axis=1).max()
    if largest < 1e-14 * mesh.diagonal:
        return 1.0
    wanted = 0.05 * mesh.diagonal / largest
    if 0.2 < wanted < 1:
        return 1.0
    power = 10 ** np.floor(np.log10(wanted))
    return float(power * max(step for step in (1, 2, 5) if step * power <= wanted * (1 + 1e-9)))
