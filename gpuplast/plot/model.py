"""A model before it is solved: its materials, supports, loads, bars and water, stage by stage."""

from contextlib import suppress
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from gpuplast.arrays import HostArray
from gpuplast.errors import EmptySelectionError
from gpuplast.mesh.facets import boundary_facets, facet_nodes
from gpuplast.model.model import upright_axis
from gpuplast.model.reports import Diagram, Line
from gpuplast.plot.picture import WATER, Picture
from gpuplast.plot.solid import Lines
from gpuplast.plot.surface import Surface
from gpuplast.problem.constraints import BARS
from gpuplast.problem.problem import Problem
from gpuplast.problem.stages import ResolvedStage

_MOST_STAGES, _MOST_MARKS = 12, 300
_LOAD = "#c62828"
_TERMS = {"spring or foundation": "#1b5e20", "contact": "#8e24aa", "interface": "#8e24aa"}
_SEGMENTS = {"bar": "#1b5e20", "line or diagram": "#00838f"}
_CONDITIONS = {"head": WATER, "seepage face or drain": "#ef6c00"}


def model_figure(problem: Problem) -> Figure:
    model, mesh, stages = problem.model, problem.mesh, problem.stages
    titled = [
        (f"stage {name}" if model.stages else "", resolved)
        for name, resolved in zip(problem.timeline.names, stages.listed, strict=True)
    ]
    if stages.first is not stages.listed[0]:
        titled.insert(0, ("time 0", stages.first))
    titled = titled[: _MOST_STAGES - 1] + titled[_MOST_STAGES - 1 :][-1:]
    columns, size = min(len(titled), 3), np.ptp(mesh.bounds, axis=0)
    rows, width = -(-len(titled) // columns), 9 / columns**0.5
    height = width * (0.7 if mesh.dimension == 3 else np.clip(size[1] / size[0], 0.2, 0.8)) + 0.7
    figure = Figure(figsize=(width * columns, tall := height * rows + 1.5))
    gaps = (0.2, 0.35) if mesh.dimension == 2 else (0.04, 0.12)
    figure.subplots_adjust(0.07, 1.0 / tall, 0.97, 1 - 0.8 / tall, *gaps)
    view: Any = model.output.view
    if view is None and mesh.dimension == 3:
        # Choose the view that shows most of the nodes that are free in the last stage.
        last = stages.listed[-1]
        is_free = ~last.holds.fixed[last.active.shown.sources].any(axis=1, keepdims=True)
        view = Picture(
            Surface(last.active.shown.mesh),
            up=upright_axis(model),
            interest=np.where(is_free, 1.0, 0.0),
        ).eye
    for place, (title, resolved) in enumerate(titled, start=1):
        axes = figure.add_subplot(
            rows, columns, place, projection="3d" if mesh.dimension == 3 else None
        )
        _draw(axes, problem, resolved, view)
        axes.set_title(title, parse_math=False)
    handles: list[Any] = [
        Patch(color=_colours(np.array(k)), label=_label(k, material.region))
        for k, material in enumerate(model.materials)
    ]
    handles.append(Line2D([], [], color="black", marker=".", linestyle="", label="support"))
    for label in dict.fromkeys(k for _, each in titled for k in _term_marks(problem, each)):
        handles.append(Line2D([], [], color=_TERMS[label], marker="o", linestyle="", label=label))
    for label in dict.fromkeys(k for _, each in titled for k in _segments(problem, each)):
        handles.append(Line2D([], [], color=_SEGMENTS[label], linewidth=2, label=label))
    if model.loads:
        handles.append(Line2D([], [], color=_LOAD, label="load"))
    if model.water:
        handles.append(Line2D([], [], color=WATER, label="water table"))
    for label, colour in _CONDITIONS.items():
        if any(label in _water_marks(resolved) for _, resolved in titled):
            handles.append(Line2D([], [], color=colour, marker="o", linestyle="", label=label))
    figure.legend(handles=handles, loc="lower center", ncols=min(len(handles), 5), frameon=False)
    figure.suptitle(" ".join(model.title.split())[:100], parse_math=False)
    return figure


def _draw(axes: Any, problem: Problem, resolved: ResolvedStage, view: Any) -> None:
    split, gravity, count = (
        resolved.active.shown,
        resolved.active.gravity,
        len(problem.model.materials),
    )
    water = gravity.levels[split.sources] if gravity and problem.model.water else None
    mesh = split.mesh
    picture = Picture(Surface(mesh), view, up=upright_axis(problem.model), water=water)
    of_node = np.zeros(mesh.node_count)
    for first, block in mesh.numbered_blocks():
        of_node[block.nodes] = split.materials[first : first + len(block), None]
    outer = facet_nodes(resolved.active.mesh, boundary_facets(resolved.active.mesh))
    shown, lines = np.unique(split.sources[picture.surface.triangles]), [picture.cell_lines()]
    for is_marked, colour, width in (
        *((mask, _CONDITIONS[label], 7.0) for label, mask in _water_marks(resolved).items()),
        *((mask, _TERMS[label], 5.0) for label, mask in _term_marks(problem, resolved).items()),
        (np.asarray(resolved.holds.fixed.any(axis=1)), "black", 3.0),
    ):
        marked = _few(shown[is_marked[shown]], 4 if mesh.dimension == 3 else 1)
        lines.append(Lines(np.column_stack([marked, marked]), colour, width))
    colours = {"cmap": ListedColormap(_colours(np.arange(count))), "norm": Normalize(0, count)}
    picture.draw(axes, mesh.points, of_node + 0.5, lines, **colours)
    _draw_loads(axes, problem, resolved, outer)
    for label, ends in _segments(problem, resolved).items():
        picture.draw_over(axes, ends, _SEGMENTS[label], 2.0)
    picture.fit(axes, mesh.points, only_shown=False)  # so it stays from stage to stage


def _water_marks(resolved: ResolvedStage) -> dict[str, HostArray]:
    """The masks of the nodes with each of the `_CONDITIONS` that acts in a stage."""
    if not ((gravity := resolved.active.gravity) and gravity.boundary):
        return {}
    masks = ~np.isnan([gravity.boundary.heads, gravity.boundary.outlets])
    return {label: mask for label, mask in zip(_CONDITIONS, masks, strict=True) if mask.any()}


def _term_marks(problem: Problem, resolved: ResolvedStage) -> dict[str, HostArray]:
    """The masks of the nodes on which each kind of the `_TERMS` acts in a stage."""
    masks = {label: np.zeros(problem.nodes.shape[0], dtype=bool) for label in _TERMS}
    for key, term in problem.stages.constraints.terms.items():
        if key != BARS:
            mask = masks.get(key.partition("[")[0], masks["spring or foundation"])
            mask[term.incidence[resolved.acting_elements[key]].indices] = True
    return {label: mask for label, mask in masks.items() if mask.any()}


def _segments(problem: Problem, resolved: ResolvedStage) -> dict[str, HostArray]:
    """The ends (n, 2, d) of each kind of the `_SEGMENTS` that a stage has."""
    model, found = problem.model, {}
    if bars := problem.bars:
        is_acting = bars.link_values(1.0 * resolved.acting_elements[BARS]) > 0
        found["bar"] = bars.chains.points[bars.chains.links[is_acting, None] + np.arange(2)]
    asked: list[Line | Diagram] = [*model.lines, *model.diagrams]
    found["line or diagram"] = np.array([[each.from_, each.to] for each in asked], dtype=float)
    return {label: ends for label, ends in found.items() if len(ends)}


def _draw_loads(axes: Any, problem: Problem, resolved: ResolvedStage, nodes: HostArray) -> None:
    """Draw arrows for the loads on faces and on nodes. They show through the body."""
    stage = problem.stages.listed.index(resolved) if resolved in problem.stages.listed else 0
    end, points = problem.timeline.bounds[stage + 1], problem.mesh.points
    forces = np.zeros_like(points)
    for load in problem.model.loads:
        if hasattr(load, "region") or not problem.timeline.acting(load.stages)[stage]:
            continue
        path = problem.timeline.factors(load.path, load.held, load.stages)
        share = problem.timeline.is_scaled(path) or max(
            path[problem.timeline.bounds[stage] : end + 1], key=abs
        )
        with suppress(EmptySelectionError):
            forces += share * load._forces(problem.nodes, resolved.active.mesh)[0][: len(points)]
    sizes = np.linalg.norm(forces, axis=1)
    if len(nodes := _few(nodes[sizes[nodes] > 0.02 * sizes[nodes].max(initial=0)])):
        arrows = 0.05 * problem.mesh.diagonal * forces[nodes] / sizes[nodes].max()
        style = {"angles": "xy", "scale_units": "xy", "scale": 1, "width": 0.002}
        style = style if points.shape[1] == 2 else {"linewidths": 0.7}
        axes.quiver(
            *(points[nodes] - arrows).T, *arrows.T, color=_LOAD, zorder=7, clip_on=False, **style
        )


def _few(nodes: HostArray, times: int = 1) -> HostArray:
    return nodes[:: len(nodes) // (times * _MOST_MARKS) + 1]


def _colours(materials: HostArray) -> Any:
    return colormaps["Set3"]((materials * 5 + 11) % 12)


def _label(place: int, region: object) -> str:
    named = f": {region}"[:40].replace("$", r"\$") if isinstance(region, str) else ""
    return f"material {place}{named}"
