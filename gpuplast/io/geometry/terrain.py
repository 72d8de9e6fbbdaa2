"""Terrain in 3D, from the upper surface of each layer."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.errors import InputError, under_key
from gpuplast.formula import evaluate
from gpuplast.io.geometry.grids import SUFFIXES, Grid, grid_of_arrays, read_grid
from gpuplast.mesh import Mesh
from gpuplast.mesh.builders.layers import layered_builder
from gpuplast.mesh.builders.structured import box_mesh

_DEFAULT_CELLS_ACROSS = 20


def terrain_mesh(
    surfaces: Mapping[str, Any], bottom: Any, size: float | None = None, *,
    extent: Sequence[Sequence[float]] | None = None, element: str = "P2",
) -> Mesh:  # fmt: skip
    """Tetrahedra in layers, whose upper `surfaces` are given by name from the top down. z is up.

    A surface, like the `bottom`, is a grid file, a tuple of arrays (x, y, z) with z[j, i] at x[i]
    and y[j], a number, or a formula in x and y. Where it rises above an earlier one, that cuts it
    off. `extent` is [[x0, y0], [x1, y1]], by default what all grids cover.
    """
    if not (isinstance(surfaces, Mapping) and surfaces):
        raise InputError('give them by name, as in { clay = "ground.asc", rock = 5 }.', "surfaces")
    if taken := {"top", "bottom"} & surfaces.keys():
        raise InputError(f"{min(taken)!r} names a face of the mesh. Rename the layer.", "surfaces")
    checks.choice(element, "element", ("P1", "P2"))
    given = {f"surfaces.{checks.text(name, 'surfaces')}": each for name, each in surfaces.items()}
    given["bottom"] = bottom
    for key, surface in given.items():
        with under_key(key):
            given[key] = _as_grid(surface) or surface
    low, high = _extent(extent, [each for each in given.values() if isinstance(each, Grid)])
    size = float((high - low).max() / _DEFAULT_CELLS_ACROSS) if size is None else size
    counts = np.maximum(np.rint((high - low) / checks.positive(size, "size")), 1)
    plan = box_mesh((high - low).tolist(), counts.tolist(), "P1")
    columns, heights = plan.points + low, []
    for key, surface in given.items():
        with under_key(key):
            is_grid = isinstance(surface, Grid)
            heights.append(surface.at(columns) if is_grid else evaluate(surface, columns))
    with under_key("surfaces"):
        layers = columns, plan.blocks[0].nodes, list(surfaces), np.array(heights, dtype=float)
        return layered_builder(*layers, size).build(element)


def names_grid_file(surface: object) -> bool:
    """Whether a surface is the name of a file, and no formula."""
    is_name = isinstance(surface, str) and Path(surface).suffix.lower() in SUFFIXES
    return is_name or isinstance(surface, os.PathLike)


def _as_grid(surface: Any) -> Grid | None:
    if names_grid_file(surface):
        return read_grid(Path(surface))
    return grid_of_arrays(*checks.items(surface, "", [3])) if checks.is_list(surface) else None


def _extent(given: object, grids: Sequence[Grid]) -> HostArray:
    if given is not None:
        corners = [checks.number_list(c, "extent", [2]) for c in checks.items(given, "extent", [2])]
        low, high = np.array(corners)
        remedy = "Give the lower corner first, as in [[0, 0], [100, 60]]."
    elif grids:
        bounds = np.array([grid.bounds for grid in grids])
        low, high = bounds[:, 0].max(axis=0), bounds[:, 1].min(axis=0)
        remedy = "The grids must overlap: check their coordinates."
    else:
        raise InputError("no surface is a grid. Give it, as in [[0, 0], [100, 60]].", "extent")
    if not (low < high).all():
        raise InputError(f"it is empty. {remedy}", "extent")
    return np.array([low, high])
