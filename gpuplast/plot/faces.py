"""The faces of a CAD part with their numbers, so that a user can pick them by name."""

import re
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from gpuplast.arrays import HostArray, chunks
from gpuplast.mesh import CellBlock, Mesh
from gpuplast.mesh.facets import facet_blocks
from gpuplast.plot.picture import Picture
from gpuplast.plot.solid import Lines, Solid
from gpuplast.plot.surface import Surface, segments_of
from gpuplast.plot.view import fit, frame_of

_EYES = np.array([[1, -1.3, 0.9], [-1, 1.3, 0.9], [-1.3, -1, -0.9], [1.3, 1, -0.9]])  # z is up
_MOST_SOLIDS = 8
_CANDIDATES = 40  # places on a face at which its label may stand
_LABEL: dict[str, Any] = {
    "ha": "center", "va": "center", "fontsize": 9, "zorder": 9,
    "bbox": {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "0.4", "lw": 0.5},
}  # fmt: skip


def numbered_faces(mesh: Mesh) -> dict[str, HostArray]:
    """The facets of each group face_N, or in 2D edge_N, by its number."""
    name = re.compile(r"(?:face|edge)_(\d+)")
    return {
        number[1]: group.facets
        for key, group in mesh.groups.items()
        if (number := name.fullmatch(key)) and len(group.facets)
    }


def faces_figure(mesh: Mesh) -> Figure:
    faces = numbered_faces(mesh)
    if mesh.dimension == 2:
        return _edges_figure(mesh, faces)
    figure = Figure(figsize=(13, 10))
    figure.subplots_adjust(0.02, 0.03, 0.98, 0.94, 0.04, 0.06)
    by_face = [
        np.vstack([_triangles(block) for _, block in facet_blocks(mesh, facets)])
        for facets in faces.values()
    ]
    triangles, owners = np.vstack(by_face), np.arange(len(faces)).repeat(list(map(len, by_face)))
    # Each triangle has vertices of its own, after the mesh's nodes, so that colours do not blend.
    points = np.vstack([mesh.points, mesh.points[triangles.ravel()]])
    own_vertices = mesh.node_count + np.arange(triangles.size).reshape(-1, 3)
    shades = np.append(np.zeros(mesh.node_count), (5 * owners % 12 + 0.5).repeat(3))
    colours = {"array": shades, "cmap": colormaps["Set3"], "norm": Normalize(0, 12)}
    lines, unseen = [Lines(_borders(triangles, owners))], dict.fromkeys(faces)
    for place, eye in enumerate(_EYES, start=1):
        axes: Any = figure.add_subplot(2, 2, place, projection="3d", computed_zorder=False)
        axes.add_collection(Solid(points, own_vertices, lines, "", **colours), autolim=False)
        fit(axes, mesh.points, eye / np.linalg.norm(eye), 2)
        corners = mesh.points[triangles]
        for owner, triangle in _label_places(corners @ frame_of(axes).T, owners).items():
            number = list(faces)[owner]
            axes.text(*corners[triangle].mean(axis=0), number, **_LABEL)
            unseen.pop(number, None)
    hidden = f"\nHidden: {', '.join(list(unseen)[:30])}. gpuplast info gives their places."
    figure.suptitle('The faces. Select one as in on = "face_1".' + hidden * bool(unseen))
    figure.text(0.5, 0.005, _faces_by_solid(mesh, faces), ha="center", va="bottom", wrap=True)
    return figure


def _faces_by_solid(mesh: Mesh, faces: dict[str, HostArray]) -> str:
    """Where there are several solids, words that tell them apart by some of their faces."""
    solids = {name: g.cells for name, g in mesh.groups.items() if re.fullmatch(r"solid_\d+", name)}
    words = []
    for name, cells in list(solids.items())[:_MOST_SOLIDS] if len(solids) > 1 else ():
        own = [number for number, facets in faces.items() if np.isin(facets[:, 0], cells).all()]
        words.append(f"{name}: faces {', '.join(own[:8])}{', …' * (len(own) > 8)}")
    return ";   ".join(words)


def _triangles(facets: CellBlock) -> HostArray:
    fan = [(0, corner, corner + 1) for corner in range(1, facets.type.corner_count - 1)]
    return facets.nodes[:, fan].reshape(-1, 3)


def _borders(triangles: HostArray, owners: HostArray) -> HostArray:
    """The segments round each face."""
    ends = np.sort(triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2))
    rows, counts = np.unique(np.column_stack([ends, owners.repeat(3)]), axis=0, return_counts=True)
    return np.asarray(rows[counts == 1, :2])


def _label_places(corners: HostArray, owners: HostArray) -> dict[int, int]:
    """For each face that shows, a triangle amid what shows of it.

    `corners` (triangles, 3, 3) are to the right, upwards, and towards the eye.
    """
    sides = corners[:, 1:] - corners[:, :1]
    areas = sides[:, 0, 0] * sides[:, 1, 1] - sides[:, 0, 1] * sides[:, 1, 0]
    facing = np.flatnonzero(areas > 1e-9 * abs(areas).max())
    counts = np.bincount(owners[facing])[owners[facing]]
    tried = facing[np.arange(len(facing)) % (counts // _CANDIDATES + 1) == 0]
    centres = corners.mean(axis=1)
    shown = tried[~_is_hidden(centres[tried], corners[facing])]
    places = {}
    for owner in np.unique(owners[shown]).tolist():
        of_face = shown[owners[shown] == owner]
        middle = np.average(centres[of_face, :2], axis=0, weights=areas[of_face])
        places[owner] = int(of_face[np.linalg.norm(centres[of_face, :2] - middle, axis=1).argmin()])
    return places


def _is_hidden(points: HostArray, corners: HostArray) -> HostArray:
    """Whether any of the triangles lies between each point and the eye."""
    sides, slack = corners[:, 1:] - corners[:, :1], 1e-6 * np.ptp(corners[..., 2])
    inverses, is_hidden = np.linalg.inv(sides[..., :2]), np.zeros(len(points), dtype=bool)
    lows, highs = corners.min(axis=1).T, corners.max(axis=1).T
    for chunk in chunks(len(points), 128):
        x, y = points[chunk, :2].T[..., None]
        rows, near = np.nonzero((lows[0] <= x) & (x <= highs[0]) & (lows[1] <= y) & (y <= highs[1]))
        arms = points[chunk][rows] - corners[near, 0]
        shares = np.einsum("pi,pij->pj", arms[:, :2], inverses[near])
        is_over = (shares >= 0).all(axis=1) & (shares.sum(axis=1) <= 1)
        is_over &= (shares * sides[near, :, 2]).sum(axis=1) > arms[:, 2] + slack
        is_hidden[chunk][rows[is_over]] = True
    return is_hidden


def _edges_figure(mesh: Mesh, edges: dict[str, HostArray]) -> Figure:
    picture = Picture(Surface(mesh))
    figure = Figure(figsize=(9, 8 * min(max(picture.proportions, 0.2), 1.0) + 1.2))
    axes = figure.add_subplot()
    picture.draw_plain(axes, "#ffed6f", [picture.cell_lines()])
    for number, facets in edges.items():
        ends = mesh.points[segments_of([block for _, block in facet_blocks(mesh, facets)])]
        axes.plot(*ends.transpose(2, 1, 0), color=colormaps["tab10"](int(number) % 10), lw=2.5)
        centres = ends.mean(axis=1)
        middle = np.linalg.norm(centres - centres.mean(axis=0), axis=1).argmin()
        # The label stands outside, or those of the two sides of a thin wall would overlap.
        along = ends[middle, 1] - ends[middle, 0]
        outwards = 20 * np.array([along[1], -along[0]]) / np.linalg.norm(along)
        axes.annotate(
            number, tuple(centres[middle]), tuple(outwards), textcoords="offset points",
            arrowprops={"arrowstyle": "-", "lw": 0.7, "shrinkB": 0}, **_LABEL,
        )  # fmt: skip
    picture.fit(axes, mesh.bounds + 0.08 * mesh.diagonal * np.array([[-1], [1]]), only_shown=False)
    axes.set_title('The edges. Select one as in on = "edge_1".', pad=14)
    return figure
