"""Heights on a rectangular grid: Esri's ASCII rasters, and tables of x, y and z."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.errors import InputError, located
from gpuplast.formula import position
from gpuplast.io.geometry.tables import read_points
from gpuplast.io.text import decoded, read_bytes, require_file, with_plain_line_ends

SUFFIXES = (".asc", ".xyz", ".csv", ".txt")

_HEADER_LINE = re.compile(r"\s*([A-Za-z_]+)[ \t]+(\S+)[ \t]*\n")


@dataclass(frozen=True, eq=False)
class Grid:
    """`heights[j, i]` is at `x[i]` and `y[j]`, which both rise. NaN is no value."""

    x: HostArray
    y: HostArray
    heights: HostArray
    margins: tuple[float, float] = (0.0, 0.0)  # by which a raster's cells reach past their centres

    @property
    def bounds(self) -> HostArray:
        return np.array([[self.x[0], self.y[0]], [self.x[-1], self.y[-1]]])

    def at(self, points: HostArray) -> HostArray:
        """The heights at `points` (n, 2), by bilinear interpolation."""
        low, high = self.bounds
        reach = self.margins + 1e-6 * (high - low)
        if (is_outside := ((points < low - reach) | (points > high + reach)).any(axis=1)).any():
            raise InputError(
                f"its grid reaches from {position(low)} to {position(high)}, and so misses "
                f"{position(points[is_outside.argmax()])}. Narrow mesh.extent."
            )
        (i, along_x), (j, along_y) = map(_between, (self.x, self.y), points.T)
        weights = np.array([1 - along_y, along_y])[:, None] * [1 - along_x, along_x]
        corners = self.heights[np.array([j, j + 1])[:, None], [i, i + 1]]
        heights = (weights * np.where(weights > 1e-9, corners, np.nan_to_num(corners))).sum((0, 1))
        if np.isnan(heights).any():
            raise InputError(
                f"its grid has no value at {position(points[np.isnan(heights).argmax()])}. Fill "
                "it in, or narrow mesh.extent."
            )
        return np.asarray(heights)


def grid_of_arrays(x: Any, y: Any, heights: Any) -> Grid:
    try:
        x, y, heights = (np.array(each, dtype=float) for each in (x, y, heights))
    except (TypeError, ValueError):
        raise InputError("give three arrays of numbers: x, y and the heights.") from None
    if x.ndim != 1 or y.ndim != 1 or heights.shape != (len(y), len(x)) or min(heights.shape) < 2:
        raise InputError("give two x and two y at least, and a row of heights for each y.")
    by_x, by_y = np.argsort(x), np.argsort(y)
    if not all(np.isfinite(a).all() and (np.diff(a) > 0).all() for a in (x[by_x], y[by_y])):
        raise InputError("an x or a y is repeated or not finite. Give each once.")
    heights[np.isinf(heights)] = np.nan
    return Grid(x[by_x], y[by_y], heights[by_y][:, by_x])


def read_grid(path: Path) -> Grid:
    require_file(path)
    text = decoded(with_plain_line_ends(read_bytes(path)), path)
    with located(path):
        return _raster(text) if text.lstrip().lower().startswith("ncols") else _table(text)


def _between(knots: HostArray, values: HostArray) -> tuple[HostArray, HostArray]:
    """The interval that holds each value, and how far along that it lies."""
    before = (knots.searchsorted(values) - 1).clip(0, len(knots) - 2)
    return before, ((values - knots[before]) / np.diff(knots)[before]).clip(0, 1)


def _numbers(words: list[str]) -> HostArray:
    try:
        return np.array(words, dtype=float)
    except ValueError as error:
        raise InputError(f"{str(error)[:80]}. Give numbers, with a point for decimals.") from None


def _raster(text: str) -> Grid:
    """Esri's ASCII raster. Its values are at the centres of its cells, in rows from the north."""
    header, start = dict[str, float](), 0
    while (line := _HEADER_LINE.match(text, start)) and line[1].lower() != "nan":
        header[line[1].lower()], start = float(_numbers([line[2]])[0]), line.end()
    heights, axes, margins = _numbers(text[start:].split()), [], []
    if heights.size != header["ncols"] * header.get("nrows", 0) or header["ncols"] % 1:
        raise InputError(f"its {heights.size:,} values do not fill ncols × nrows. Export it again.")
    for axis, count in (("x", header["ncols"]), ("y", header["nrows"])):
        step = header.get("cellsize", header.get(f"d{axis}", 0.0))
        first = header.get(f"{axis}llcenter", header.get(f"{axis}llcorner", np.nan) + step / 2)
        if not (step > 0 and np.isfinite(first)):
            raise InputError(f"its header lacks a cellsize or {axis}llcorner. Export it again.")
        axes.append(first + step * np.arange(count))
        margins.append(step / 2)
    heights[heights == header.get("nodata_value", -9999)] = np.nan
    grid = grid_of_arrays(axes[0], axes[1], heights.reshape(len(axes[1]), -1)[::-1])
    return Grid(grid.x, grid.y, grid.heights, (margins[0], margins[1]))


def _table(text: str) -> Grid:
    """Lines of x, y and z in any order."""
    rows = read_points(text)
    (x, i), (y, j) = (np.unique(column, return_inverse=True) for column in rows.T[:2])
    if len(x) * len(y) > 4 * len(rows) or len(np.unique(j * len(x) + i)) < len(rows):
        raise InputError(
            "its points do not lie on a grid along x and y, or one is repeated. Interpolate them "
            "onto one, as any GIS does."
        )
    heights = np.full((len(y), len(x)), np.nan)
    heights[j, i] = rows[:, 2]
    return grid_of_arrays(x, y, heights)
