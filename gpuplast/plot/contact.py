"""The pressure on the surfaces of contacts, which the bodies hide from the other pictures."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from gpuplast.arrays import HostArray
from gpuplast.mesh.facets import boundary_facets, facet_blocks
from gpuplast.plot.field import COLOURS, draw_field
from gpuplast.plot.frame import Frame, Quantity
from gpuplast.plot.picture import Picture
from gpuplast.plot.surface import Surface, lengths_of, segments_of

_MOST_CONTACTS = 6
_LEAST_ADVANCE = 0.5  # of a facet's length: along an axis, a steeper one would look squeezed


def contact_figure(title: str, frame: Frame, picture: Picture, up: int) -> Figure | None:
    """A panel for each contact that acts: its first surface in 3D, and in 2D a curve along that."""
    mesh, fields, faces = frame.split.mesh, frame.fields, {}
    for name, nodes in list(frame.contacts.items())[:_MOST_CONTACTS]:
        if len(facets := boundary_facets(mesh, np.isin(frame.split.sources, nodes))):
            faces[name] = [block for _, block in facet_blocks(mesh, facets)]
    if not faces:
        return None
    count = len(faces) + (mesh.dimension == 2)
    columns = count if count <= 3 else -(-count // 2)
    rows = -(-count // columns)
    figure = Figure(figsize=(5.8 * columns + 0.6, 4.4 * rows + 0.5))
    left = 0.8 if mesh.dimension == 2 else 0.1
    width, height = figure.get_size_inches()
    figure.subplots_adjust(left / width, 0.55 / height, 1 - 0.5 / width, 1 - 0.8 / height, 0.3, 0.3)
    figure.suptitle(title, y=1 - 0.1 / height, parse_math=False)
    if mesh.dimension == 2:
        edges = np.vstack([segments_of(blocks) for blocks in faces.values()])
        _draw_on_outline(figure.add_subplot(rows, columns, 1), picture, edges, fields)
    for place, (name, blocks) in enumerate(faces.items(), start=1 + count - len(faces)):
        axes = figure.add_subplot(
            rows, columns, place, projection="3d" if mesh.dimension == 3 else None
        )
        if mesh.dimension == 2:
            _draw_along(axes, mesh.points, segments_of(blocks), fields)
        else:
            pressure = Quantity(fields["contact_pressure"], "contact pressure", is_signed=True)
            draw_field(Picture(Surface(mesh, faces=blocks), up=up), pressure, None, axes=axes)
        axes.set_title(name, fontsize="medium", parse_math=False)
    return figure


def _draw_on_outline(
    axes: Any, picture: Picture, segments: HostArray, fields: Mapping[str, HostArray]
) -> None:
    points, pressures = picture.mesh.points, fields["contact_pressure"][segments]
    picture.draw_plain(axes, "#dfe5ec")
    colours = ScalarMappable(Normalize(min(pressures.min(), 0), pressures.max() or 1.0), COLOURS)
    picture.draw_over(axes, points[segments], colours.to_rgba(pressures.mean(axis=1)), 4.0)
    axes.figure.colorbar(colours, ax=axes, shrink=0.8, pad=0.03, label="contact pressure")
    axes.set_title("undeformed", fontsize="medium")
    picture.fit(axes, points)


def _draw_along(
    axes: Any, points: HostArray, segments: HostArray, fields: Mapping[str, HostArray]
) -> None:
    """Against x or y where that tells the nodes apart, and else against the length of the face."""
    nodes, steps = np.unique(segments), np.diff(points[segments], axis=1)[:, 0]
    axis = int(np.ptp(points[nodes], axis=0).argmax())
    advances = abs(steps[:, axis])
    doubles_back = advances.sum() > 1.001 * np.ptp(points[nodes, axis])
    if not doubles_back and (advances > _LEAST_ADVANCE * lengths_of(steps)).all():
        nodes = nodes[np.argsort(points[nodes, axis])]
        places, label = points[nodes, axis], "xy"[axis]
    else:
        nodes, places = _in_turn(segments, lengths_of(steps))
        label = (
            f"length along the surface, from ({points[nodes[0], 0]:.4g}, {points[nodes[0], 1]:.4g})"
        )
    pressures, shears = (
        fields["contact_pressure"][nodes],
        lengths_of(fields["contact_shear"][nodes]),
    )
    axes.plot(places, pressures, ".-", label=f"pressure, at most {pressures.max():.4g}")
    if shears.any():
        axes.plot(places, shears, ".-", label=f"|shear|, at most {shears.max():.4g}")
    if len(pressed := places[pressures != 0]) > 1:  # a small patch would hardly show
        low, high, margin = pressed.min(), pressed.max(), 0.5 * np.ptp(pressed)
        axes.set_xlim(max(low - margin, places.min()), min(high + margin, places.max()))
    axes.axhline(0, color="0.3", linewidth=0.7)
    axes.set_xlabel(label)
    axes.grid(True, alpha=0.3)
    axes.legend(fontsize="small")


def _in_turn(segments: HostArray, lengths: HostArray) -> tuple[HostArray, HostArray]:
    """The nodes in order along the segments, with their distances. Pieces follow each other."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components, dijkstra

    nodes, ends = np.unique(segments, return_inverse=True)
    tails, heads = ends.reshape(-1, 2).T
    graph = csr_array(
        (lengths, (tails.astype(np.int32), heads.astype(np.int32))), (len(nodes),) * 2
    )
    pieces = connected_components(graph, connection="weak")[1]
    order = np.lexsort((np.isin(np.arange(len(nodes)), heads), pieces))
    starts = order[np.unique(pieces[order], return_index=True)[1]]  # any node of a closed loop
    distances = dijkstra(graph, indices=starts, min_only=True)
    distances += np.append(0, np.cumsum(np.bincount(pieces[tails], lengths)))[pieces]
    order = np.lexsort((distances, pieces))
    return nodes[order], distances[order]
