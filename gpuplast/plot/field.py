"""A field on the deformed body, and the mesh itself."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure

from gpuplast.arrays import HostArray
from gpuplast.materials import voigt
from gpuplast.mesh import Mesh
from gpuplast.plot.picture import Picture
from gpuplast.plot.solid import Lines
from gpuplast.plot.surface import Surface, lengths_of

# It starts pale, since most of a body has low values, and must show its shading and its edges.
_COLOURS = ListedColormap(colormaps["magma_r"](np.linspace(0, 0.88, 256)), "gpuplast")


def plot_field(
    mesh: Mesh,
    values: HostArray,
    displacement: HostArray | None = None,
    *,
    label: str = "",
    magnification: float | None = None,
    limits: tuple[float, float] | None = None,
    cut: str | None = None,
    view: Sequence[float] | None = None,
    axes: Any = None,
) -> Any:
    """Draw nodal values, or their norms, on the deformed body. Returns the axes.

    `cut` is what stays, as in "x < 5", and `view` the way from the body to the eye. Axes that are
    given for a 3D mesh need `projection="3d"`.
    """
    picture = Picture(Surface(mesh, cut), view, interest=displacement)
    return draw_field(picture, values, displacement, label, magnification, limits, axes)


def draw_field(
    picture: Picture, values: HostArray, displacement: HostArray | None, label: str,
    magnification: float | None = None, limits: tuple[float, float] | None = None, axes: Any = None,
) -> Any:  # fmt: skip
    mesh, surface = picture.mesh, picture.surface
    axes = axes or new_axes(mesh.dimension)
    if displacement is None:
        displacement, magnification = np.zeros_like(mesh.points), 0
    if values.ndim == 2:
        values = voigt.norm(values.T) if values.shape[1] == 6 else lengths_of(values)
        label = f"|{label}|"
    if magnification is None:
        magnification = _visible_magnification(mesh, displacement)
    shown = surface.at_vertices(values)[surface.shown_vertices]
    least, most = np.nanmin(shown), np.nanmax(shown)
    low, high = limits or (least, most)
    spread = max(1e-6 * abs(high) - (high - low), 0)  # round-off is not worth colours
    scale = Normalize(low - spread, high + spread or 1.0)
    points = mesh.points + magnification * displacement
    body = picture.draw(axes, points, values, cmap=_COLOURS, norm=scale)
    if least < low:
        clipped = "both" if most > high else "min"
    else:
        clipped = "max" if most > high else "neither"
    bar = axes.figure.colorbar(body, ax=axes, extend=clipped, shrink=0.8, pad=0.03, fraction=0.11)
    bar.formatter.set_powerlimits((-3, 5))
    bar.set_label(label, parse_math=False)
    scaling = f"displacements × {magnification:g}" if magnification else "undeformed"
    axes.set_title(scaling, fontsize="medium")
    picture.fit(axes, points)
    return axes


def plot_mesh(
    mesh: Mesh, *, nodes: bool = False, view: Sequence[float] | None = None, axes: Any = None
) -> Any:
    """Draw the cells, and with `nodes` the nodes that are in view. Returns the axes."""
    axes, picture = axes or new_axes(mesh.dimension), Picture(Surface(mesh), view)
    lines = [picture.cell_lines()]
    if nodes:
        used = mesh.distinct_nodes([block.nodes for block in picture.surface.faces])
        lines.append(Lines(np.column_stack([used, used]), width=2.5))
    plain = ListedColormap(["lightsteelblue"])
    picture.draw(
        axes, mesh.points, np.zeros(mesh.node_count), lines, cmap=plain, norm=Normalize(0, 1)
    )
    picture.fit(axes, mesh.points)
    return axes


def new_axes(dimension: int = 2) -> Any:
    """Axes on a new figure that needs no display."""
    if dimension == 2:
        return Figure(layout="constrained").add_subplot()
    figure = Figure()
    figure.subplots_adjust(0.02, 0.02, 0.95, 0.93)
    return figure.add_subplot(projection="3d")


def _visible_magnification(mesh: Mesh, displacement: HostArray) -> float:
    """1, 2 or 5 times a power of ten, so that the largest motion is a few percent of the body."""
    largest = lengths_of(displacement).max()
    if largest < 1e-14 * mesh.diagonal:
        return 1.0
    wanted = 0.05 * mesh.diagonal / largest
    if 0.2 < wanted < 1:
        return 1.0
    power = 10 ** np.floor(np.log10(wanted))
    return float(power * max(step for step in (1, 2, 5) if step * power <= wanted * (1 + 1e-9)))
