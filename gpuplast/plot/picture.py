"""What the pictures of one body share, in 2D or 3D: its surface, its lines and the view."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation
from mpl_toolkits.mplot3d.art3d import Line3DCollection

from gpuplast.arrays import HostArray, bounds_of
from gpuplast.mesh import Mesh
from gpuplast.mesh.cut import way_to_eye
from gpuplast.plot.solid import Lines, Solid
from gpuplast.plot.surface import Surface, lengths_of
from gpuplast.plot.view import best_view, fit, frame_of, proportions

WATER = "#0077ff"
_MARK = "#00564d"


class Picture:
    def __init__(
        self, surface: Surface, view: Sequence[float] | None = None, up: int = 1,
        interest: HostArray | None = None, water: HostArray | None = None,
    ) -> None:  # fmt: skip
        """Choose the view and the lines. `up` is the number of the upright axis.

        With no `view`, the eye faces where the nodal vectors `interest` are long. `water` has the
        pore pressures, which are negative above the water table.
        """
        mesh = surface.mesh
        self.mesh, self.surface, self._up = mesh, surface, up
        self._lines = [Lines(self.surface.edges)]
        if water is not None:
            self._lines.append(Lines(self.surface.contour(water), WATER, 1.8))
        if view is not None:
            self.eye = way_to_eye(view, mesh)
        elif mesh.dimension == 3:
            weights = None if interest is None else lengths_of(interest)
            self.eye = best_view(self.surface, up, weights)

    @property
    def proportions(self) -> float:
        """The height over the width."""
        points = self._shown(self.mesh.points)
        if self.mesh.dimension == 3:
            return proportions(points, self.eye, self._up)
        return float(np.ptp(points[:, 1]) / np.ptp(points[:, 0]))

    def cell_lines(self) -> Lines:
        """The edges of the cells, in a grey that is paler the more of them there are."""
        segments = self.surface.cell_edges()
        return Lines(segments, str(min(0.25 + (len(segments) / 2e5) ** 0.5, 0.7)), 0.3)

    def draw(
        self, axes: Any, points: HostArray, values: HostArray, more: Sequence[Lines] = (),
        **colours: Any,
    ) -> Any:  # fmt: skip
        """Draw the nodal `values` on the body with its nodes at `points`, and return its artist."""
        surface, lines = self.surface, [*more[:1], *self._lines, *more[1:]]
        points, values = surface.at_vertices(points), surface.at_vertices(values)
        if self.mesh.dimension == 3:
            axes.computed_zorder, caption = False, _extent_of(self.mesh)
            body = Solid(points, surface.triangles, lines, caption, array=values, **colours)
            return axes.add_collection(body, autolim=False)
        body = axes.tripcolor(
            *points.T, surface.triangles, values, shading="gouraud", rasterized=True, **colours
        )
        for segments, colour, width in lines:
            if len(segments) and (segments[:, 0] == segments[:, 1]).all():
                axes.plot(
                    *points[segments[:, 0]].T, "o", color=colour, ms=width, mew=0, clip_on=False
                )
            elif len(segments):
                axes.add_collection(
                    LineCollection(points[segments], colors=colour, linewidths=width, clip_on=False)
                )
        return body

    def draw_plain(self, axes: Any, colour: str, more: Sequence[Lines] = ()) -> None:
        """Draw the undeformed body in one colour."""
        colours = {"cmap": ListedColormap([colour]), "norm": Normalize(0, 1)}
        self.draw(axes, self.mesh.points, np.zeros(self.mesh.node_count), more, **colours)

    def draw_over(self, axes: Any, ends: HostArray, colours: Any, widths: Any) -> None:
        """Draw segments (n, 2, d) that show through the body."""
        style = {"colors": colours, "linewidths": widths, "zorder": 5, "capstyle": "round"}
        if self.mesh.dimension == 3:
            axes.add_collection(Line3DCollection(ends, clip_on=False, **style), autolim=False)
        else:
            axes.add_collection(LineCollection(list(ends), clip_on=False, **style))

    def mark(self, axes: Any, points: HostArray, vertex: int, words: str) -> None:
        """Put a ring on a vertex of the fitted body, and `words` where there is room."""
        points = self.surface.at_vertices(points)
        place, shown = points[vertex], points.take(self.surface.shown_vertices, axis=0)
        offset = place - bounds_of(shown).mean(axis=0)
        right, up = frame_of(axes)[:2] @ offset if self.mesh.dimension == 3 else offset
        ring = {"marker": "o", "ms": 8, "mfc": "none", "zorder": 8, "clip_on": False}
        for colour, width in (("white", 2.6), (_MARK, 1.3)):
            axes.plot(*place[:, None], mec=colour, mew=width, scalex=False, scaley=False, **ring)
        shift = ScaledTranslation(
            -0.11 if right > 0 else 0.11, -0.09 if up > 0 else 0.09, axes.figure.dpi_scale_trans
        )
        axes.text(
            *place, words, transform=axes.transData + shift, color=_MARK, fontsize="small",
            zorder=9, ha="right" if right > 0 else "left", va="top" if up > 0 else "bottom",
            bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 1.2},
        )  # fmt: skip

    def fit(self, axes: Any, points: HostArray, only_shown: bool = True) -> None:
        """Fit the axes' limits to the body. Call this once the axes have their final size."""
        points = self._shown(points) if only_shown else points
        if self.mesh.dimension == 3:
            fit(axes, points, self.eye, self._up)
            return
        low, high = points.min(axis=0), points.max(axis=0)
        for name, start, end in zip("xy", low, high, strict=True):
            axes.set(**{f"{name}lim": (start, end), f"{name}label": name})
            ticks = max(round(6 * (end - start) / max(high - low)), 2)
            getattr(axes, f"{name}axis").set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10]))
        axes.set_aspect("equal")
        # The frame would hide the outline, and a thin wall that lies along it.
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_position(("outward", 5))

    def _shown(self, points: HostArray) -> HostArray:
        return self.surface.at_vertices(points).take(self.surface.shown_vertices, axis=0)


def _extent_of(mesh: Mesh) -> str:
    """The bounds in words, to four digits of the body's size, even at map coordinates."""
    bounds = np.where(np.abs(mesh.bounds) > mesh.slack, mesh.bounds, 0.0)
    digits = 4 + max(int(np.ceil(np.log10(abs(bounds).max() / mesh.diagonal))), 0)
    spans = zip("xyz", *bounds, strict=True)
    return ", ".join(f"{name} {low:.{digits}g} to {high:.{digits}g}" for name, low, high in spans)
