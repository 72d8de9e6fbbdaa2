"""A model before it is solved: its materials, supports, loads and water, stage by stage."""

from contextlib import suppress
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from gpuplast.arrays import HostArray
from gpuplast.errors import EmptySelectionError
from gpuplast.mesh.facets import boundary_facets, facet_nodes
from gpuplast.model.model import upright_axis
from gpuplast.model.phases import Phase
from gpuplast.model.problem import Problem
from gpuplast.plot.field import add_surface, facing, frame
from gpuplast.plot.ground import WATER, draw_water
from gpuplast.plot.surface import faces, outlines, triangles

_MOST_STAGES, _MOST_MARKS = 12, 300
_LOAD = "#c62828"


def model_figure(problem: Problem) -> Figure:
    model, mesh, phases = problem.model, problem.mesh, problem.phases
    titled = [
        (f"stage {name}" * bool(model.stages), own)
        for name, own in zip(problem.timeline.names, phases.listed, strict=True)
    ]
    titled = [("time 0", phases.first)] * (phases.first is not phases.listed[0]) + titled
    titled = titled[: _MOST_STAGES - 1] + titled[_MOST_STAGES - 1 :][-1:]
    columns, size = min(len(titled), 3), np.ptp(mesh.bounds, axis=0)
    rows, width = -(-len(titled) // columns), 9 / columns**0.5
    height = width * (0.8 if mesh.dimension == 3 else np.clip(size[1] / size[0], 0.2, 0.8)) + 0.7
    figure = Figure(figsize=(width * columns, tall := height * rows + 1.5))
    figure.subplots_adjust(0.07, 1.0 / tall, 0.97, 1 - 0.8 / tall, wspace=0.2, hspace=0.35)
    for place, (title, phase) in enumerate(titled, start=1):
        axes = figure.add_subplot(
            rows, columns, place, projection="3d" if mesh.dimension == 3 else None
        )
        _draw(axes, problem, phase)
        axes.set_title(title, parse_math=False)
    handles: list[Any] = [
        Patch(color=_colours(np.array(k)), label=_label(k, material.region))
        for k, material in enumerate(model.materials)
    ]
    handles.append(Line2D([], [], color="black", marker="^", linestyle="", label="support"))
    handles += [Line2D([], [], color=_LOAD, label="load")] * bool(model.loads)
    handles += [Line2D([], [], color=WATER, label="water table")] * bool(model.water)
    figure.legend(handles=handles, loc="lower center", ncols=min(len(handles), 5), frameon=False)
    figure.suptitle(" ".join(model.title.split())[:100], parse_math=False)
    return figure


def _draw(axes: Any, problem: Problem, phase: Phase) -> None:
    split, up, gravity = phase.scene.shown, upright_axis(problem.model), phase.scene.gravity
    mesh, blocks = split.mesh, faces(split.mesh)
    of_node = np.zeros(mesh.node_count, dtype=int)
    for first, block in mesh.numbered_blocks():
        of_node[block.nodes] = split.materials[first : first + len(block), None]
    polygons, corners = outlines(blocks), triangles(blocks)
    colours = _colours(of_node[polygons[:, 0]])
    lines: dict[str, Any] = {
        "edgecolors": (0, 0, 0, 0.35),
        "linewidths": min(0.3, 12 / len(polygons) ** 0.5),
    }
    if mesh.dimension == 2:
        axes.add_collection(
            PolyCollection(list(mesh.points[polygons]), facecolors=colours, **lines)
        )
    else:
        add_surface(axes, mesh.points[polygons], colours, up, **lines)
        axes.computed_zorder, corners = False, corners[facing(mesh.points[corners], up) > 0]
    if gravity and problem.model.water:
        draw_water(axes, mesh.points, corners, gravity.levels[split.sources])
    seen = np.unique(split.sources[corners])
    held = _few(seen[phase.holds.fixed[seen].any(axis=1)])
    axes.plot(*mesh.points[held].T, "k^", markersize=3, zorder=6, clip_on=False)
    _draw_loads(
        axes,
        problem,
        phase,
        np.intersect1d(seen, facet_nodes(phase.scene.mesh, boundary_facets(phase.scene.mesh))),
    )
    frame(axes, problem.mesh.points, up)


def _draw_loads(axes: Any, problem: Problem, phase: Phase, nodes: HostArray) -> None:
    """Those on faces and on nodes."""
    stage = problem.phases.listed.index(phase) if phase in problem.phases.listed else 0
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
            forces += share * load._forces(problem.nodes, phase.scene.mesh)[0][: len(points)]
    sizes = np.linalg.norm(forces, axis=1)
    if len(nodes := _few(nodes[sizes[nodes] > 0.02 * sizes[nodes].max(initial=0)])):
        arrows = 0.05 * problem.mesh.diagonal * forces[nodes] / sizes[nodes].max()
        style = {"angles": "xy", "scale_units": "xy", "scale": 1, "width": 0.002}
        style = style if points.shape[1] == 2 else {"linewidths": 0.7}
        axes.quiver(
            *(points[nodes] - arrows).T, *arrows.T, color=_LOAD, zorder=7, clip_on=False, **style
        )


def _few(nodes: HostArray) -> HostArray:
    return nodes[:: len(nodes) // _MOST_MARKS + 1]


def _colours(materials: HostArray) -> Any:
    return colormaps["Set3"]((materials * 5 + 11) % 12)


def _label(place: int, region: object) -> str:
    named = f": {region}"[:40].replace("$", r"\$") if isinstance(region, str) else ""
    return f"material {place}{named}"
