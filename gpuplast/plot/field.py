"""A field on the deformed body, and the mesh itself."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Colormap, LinearSegmentedColormap, ListedColormap, Normalize, to_hex
from matplotlib.figure import Figure

from gpuplast.arrays import HostArray
from gpuplast.io.results.tables import Table, vectors_of
from gpuplast.materials import voigt
from gpuplast.mesh import Mesh
from gpuplast.plot.frame import Quantity
from gpuplast.plot.picture import Picture
from gpuplast.plot.solid import Lines
from gpuplast.plot.surface import Surface, lengths_of

# It starts pale, since most of a body has low values, and must show its shading and its edges.
COLOURS = ListedColormap(colormaps["magma_r"](np.linspace(0, 0.88, 256)), "gpuplast")
_UNIFORM = 1e-4  # a field that varies by less than this share is not worth colours or a mark
_BAR = "#1b5e20"
# With no display, nothing ever closes pyplot's figures, and a script may draw thousands.
_MOST_UNSEEN = 10
_figures: list[Figure] = []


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
    quantity = Quantity(values, label)
    return draw_field(picture, quantity, displacement, magnification, limits, axes)


def draw_field(
    picture: Picture, quantity: Quantity, displacement: HostArray | None,
    magnification: float | None = None, limits: tuple[float, float] | None = None, axes: Any = None,
    bars: Table | None = None,
) -> Any:  # fmt: skip
    """The extreme value is marked. Any `bars` are the wider, the more force they carry."""
    mesh, surface, (values, label, is_signed, ceilings) = picture.mesh, picture.surface, quantity
    axes = axes or new_axes(mesh.dimension)
    if displacement is None:
        displacement, magnification = np.zeros_like(mesh.points), 0
    if values.ndim == 2:
        values = voigt.norm(values.T) if values.shape[1] == 6 else lengths_of(values)
        label = f"|{label}|"
    if magnification is None:
        magnification = _visible_magnification(mesh, displacement)
    unlimited, values = values, values if ceilings is None else np.minimum(values, ceilings)
    shown = surface.at_vertices(values)[surface.shown_vertices]
    least, most = np.nanmin(shown), np.nanmax(shown)
    low, high = limits or (least, most)
    spread = max(_UNIFORM * abs(high) - (high - low), 0)
    scale = Normalize(low - spread, high + spread if low or high else 1.0)
    colours = _signed_colours(low, high) if is_signed else COLOURS
    points = mesh.points + magnification * displacement
    body = picture.draw(axes, points, values, cmap=colours, norm=scale)
    if least < low:
        clipped = "both" if most > high else "min"
    else:
        clipped = "max" if most > high else "neither"
    bar = axes.figure.colorbar(body, ax=axes, extend=clipped, shrink=0.8, pad=0.03, fraction=0.11)
    bar.formatter.set_powerlimits((-3, 5))
    bar.formatter.set_useOffset(False)
    bar.ax.yaxis.set_offset_position("right")  # so the power of ten stays clear of the label
    bar.set_label(label, parse_math=False)
    scaling = f"displacements × {magnification:g}" if magnification else "undeformed"
    axes.set_title(scaling, fontsize="medium")
    if bars:
        ends = vectors_of(bars) + magnification * vectors_of(bars, "u")
        widths = 0.6 + 2.4 * abs(bars["force"][::2]) / (abs(bars["force"]).max() or 1.0)
        picture.draw_over(axes, ends.reshape(-1, 2, mesh.dimension), _BAR, widths)
    picture.fit(axes, points)
    if most - least > _UNIFORM * max(abs(least), abs(most)):
        word, extreme = ("max", most) if most >= -least else ("min", least)
        tied = surface.shown_vertices[abs(shown - extreme) <= 1e-12 * abs(extreme)]
        vertex = tied[abs(surface.at_vertices(unlimited)[tied]).argmax()]
        picture.mark(axes, points, vertex, f"{word} {extreme:.4g}")
    return axes


def _signed_colours(low: float, high: float) -> Colormap:
    """Colours that are pale at zero: the usual ones on its larger side, and blues on the other."""
    values, is_mostly_positive = np.linspace(low, high, 256), high >= -low
    if low > 0 or high < 0 or low == high:
        return COLOURS if is_mostly_positive else COLOURS.reversed()
    shares = values / (high if is_mostly_positive else low)
    stops = [to_hex(COLOURS(0)), "#8fc6d4", "#08306b"]
    blues = LinearSegmentedColormap.from_list("", stops)(abs(shares) ** 0.6)
    return ListedColormap(np.where(shares[:, None] >= 0, COLOURS(abs(shares)), blues))


def plot_mesh(
    mesh: Mesh, *, nodes: bool = False, view: Sequence[float] | None = None, axes: Any = None
) -> Any:
    """Draw the cells, and with `nodes` the nodes that are in view. Returns the axes."""
    axes, picture = axes or new_axes(mesh.dimension), Picture(Surface(mesh), view)
    lines = [picture.cell_lines()]
    if nodes:
        used = mesh.distinct_nodes([block.nodes for block in picture.surface.faces])
        lines.append(Lines(np.column_stack([used, used]), width=2.5))
    picture.draw_plain(axes, "lightsteelblue", lines)
    picture.fit(axes, mesh.points)
    return axes


def new_axes(dimension: int = 2) -> Any:
    """Axes on a new figure of pyplot's, so that a notebook or `plt.show()` shows it."""
    from matplotlib import pyplot

    _figures[:] = [each for each in _figures if pyplot.fignum_exists(each.number)]
    if len(_figures) >= _MOST_UNSEEN and pyplot.get_backend().lower() == "agg":
        pyplot.close(_figures.pop(0))  # it can still be saved
    _figures.append(figure := pyplot.figure(layout="constrained" if dimension == 2 else None))
    if dimension == 2:
        return figure.add_subplot()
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
