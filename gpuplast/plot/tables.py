"""The figures of lines, diagrams and bars."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from gpuplast.arrays import HostArray
from gpuplast.io.results.tables import Table, vectors_of
from gpuplast.materials import voigt
from gpuplast.plot.picture import Picture

_MOST_IN_LEGEND = 10
_DIAGRAMS = {"moment": "bending moment", "shear": "shear force", "axial": "axial force"}


def line_figure(title: str, table: Table) -> Figure:
    figure = Figure(figsize=(10, 4.4))
    figure.subplots_adjust(0.08, 0.12, 0.98, 0.9, 0.24)
    left, right = figure.subplots(1, 2)
    distances = table["distance"]
    for name in (f"s{ij}" for ij in voigt.COMPONENTS if f"s{ij}" in table):
        (curve,) = left.plot(distances, table[name], label=name)
        linear = table[f"membrane_{name}"] + table[f"bending_{name}"]
        left.plot(distances, linear, "--", color=curve.get_color(), linewidth=0.9)
    right.plot(distances, table["mises"], color="black", label="total")
    for name, words in (("membrane", "membrane"), ("membrane_bending", "membrane + bending")):
        largest = np.nan_to_num(table[name]).max()
        right.plot(distances, table[name], "--", label=f"{words}, {largest:.4g}")
    for axes, label in ((left, "stress, and its linear part"), (right, "von Mises stress")):
        axes.set(xlabel=_along(table), ylabel=label)
        axes.grid(True, alpha=0.3)
        axes.legend(fontsize="small")
    figure.suptitle(title, parse_math=False)
    return figure


def diagram_figure(title: str, table: Table, stages: Sequence[str], up: HostArray) -> Figure:
    """A curve for each stage. An upright member is drawn upright, with its deflection beside it."""
    places, distances, d = vectors_of(table), table["distance"], len(up)
    direction = (places[distances.argmax()] - places[0]) / distances.max()
    moved, is_upright = vectors_of(table, "u"), abs(direction @ up) > 0.7
    across = moved - np.outer(moved @ direction, direction)
    shown = {label: table[key] for key, label in _DIAGRAMS.items()}
    if d == 3:
        shown |= {"torque": table["torque"], "deflection": np.linalg.norm(across, axis=1)}
    else:
        axis = int(abs(direction).argmin())
        sizes = np.linalg.norm(across, axis=1)
        shown[f"deflection, towards {'xy'[axis]}"] = np.sign(across[:, axis]) * sizes
    count, numbers = len(shown), np.unique(table["stage"]).tolist()
    if is_upright:
        figure = Figure(figsize=(2.7 * count + 0.6, 5.6))
        figure.subplots_adjust(0.07, 0.17, 0.98, 0.87, 0.12)
        panels = figure.subplots(1, count, sharey=True)
        panels[0].set_ylabel(_along(table))
        panels[0].yaxis.set_inverted(direction @ up < 0)
    else:
        figure = Figure(figsize=(8, 1.9 * count + 1.2))
        figure.subplots_adjust(0.13, 0.12, 0.97, 0.91, hspace=0.32)
        panels = figure.subplots(count, 1, sharex=True)
        panels[-1].set_xlabel(_along(table))
    colours = colormaps["viridis_r"](np.linspace(1, 0.15, len(numbers))[::-1])
    for axes, (label, values) in zip(panels, shown.items(), strict=True):
        for number, colour in zip(numbers, colours, strict=True):
            rows, is_last = table["stage"] == number, number == numbers[-1]
            pair = (values[rows], distances[rows])[:: 1 if is_upright else -1]
            name = stages[number - 1].replace("$", r"\$")
            axes.plot(*pair, color=colour, linewidth=1.8 if is_last else 1.1, label=f" {name}")
            if is_last:
                fill = axes.fill_betweenx if is_upright else axes.fill_between
                fill(distances[rows], values[rows], color=colour, alpha=0.12)
        _mark_extreme(axes, label, values, distances, is_upright)
    if 1 < len(numbers) <= _MOST_IN_LEGEND:
        handles = panels[0].get_legend_handles_labels()
        figure.legend(*handles, loc="lower center", ncols=min(len(numbers), 5), frameon=False)
    figure.suptitle(title, parse_math=False)
    return figure


def _mark_extreme(
    axes: Any, label: str, values: HostArray, distances: HostArray, is_upright: bool
) -> None:
    row = int(np.nan_to_num(abs(values)).argmax())
    axes.plot(
        *(values[row], distances[row])[:: 1 if is_upright else -1], "o", color="#c62828", ms=4
    )
    if np.isfinite(values[row]):
        axes.set_title(f"{values[row]:.4g} at {distances[row]:.4g}", fontsize="medium")
    (axes.set_xlabel if is_upright else axes.set_ylabel)(label)
    (axes.axvline if is_upright else axes.axhline)(0, color="0.3", linewidth=0.7)
    axes.ticklabel_format(scilimits=(-3, 5))
    axes.locator_params(axis="x" if is_upright else "y", nbins=4)
    axes.grid(True, alpha=0.3)


def bars_figure(title: str, table: Table, picture: Picture, names: Sequence[str]) -> Figure:
    """The bars in the body, coloured by their force, and that force along each."""
    mesh, forces = picture.mesh, table["force"]
    figure = Figure(figsize=(12, 4.8))
    body = figure.add_axes(
        (0.06, 0.12, 0.5, 0.76), projection="3d" if mesh.dimension == 3 else None
    )
    picture.draw_plain(body, "#ececec")
    scale = Normalize(*(abs(forces).max() or 1.0) * np.array([-1, 1]))
    colours = ScalarMappable(scale, "coolwarm")
    ends = vectors_of(table).reshape(-1, 2, mesh.dimension)
    width = 3.0 if len(names) <= 30 else 1.5
    picture.draw_over(body, ends, "0.15", width + 1)
    picture.draw_over(body, ends, colours.to_rgba(forces[::2]), width)
    figure.colorbar(colours, ax=body, shrink=0.8, pad=0.03, label="axial force, tension positive")
    picture.fit(body, mesh.points)

    along = figure.add_axes((0.66, 0.12, 0.32, 0.76))
    numbers, firsts = np.unique(table["bar"], return_index=True)
    for number, rows in zip(numbers, np.split(np.arange(len(forces)), firsts[1:]), strict=True):
        name = names[number].replace("$", r"\$")
        along.plot(table["distance"][rows], forces[rows], linewidth=1.2, label=f" {name}")
    along.set(xlabel="distance along the bar", ylabel="axial force")
    along.axhline(0, color="0.3", linewidth=0.7)
    along.grid(True, alpha=0.3)
    if len(numbers) <= _MOST_IN_LEGEND:
        along.legend(fontsize="small")
    figure.suptitle(title, parse_math=False)
    return figure


def _along(table: Table) -> str:
    return f"distance from ({', '.join(f'{x:.6g}' for x in vectors_of(table)[0])})"
