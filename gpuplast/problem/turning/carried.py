"""The nodes that reference points carry as they turn."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import bsr_array, csr_array

from gpuplast.arrays import HostArray
from gpuplast.assembly.coarse import rigid_motions
from gpuplast.assembly.following.laws import Offsets, frame_offset
from gpuplast.model.constraints import Relation
from gpuplast.model.nodes import Nodes


class Carried(NamedTuple):
    """The `rows` in the frame of the reference point at the row `centre`."""

    centre: int
    rows: HostArray
    projectors: HostArray | None
    """(rows, d, d): onto the directions that are coupled, if those stay fixed in space."""

    @classmethod
    def of(cls, nodes: Nodes, relation: Relation) -> "Carried":
        assert relation.centre is not None
        rows, numbers = np.unique(relation.rows, return_inverse=True)
        if relation.directions is None or not relation.keeps_directions:
            return cls(relation.centre, rows, None)
        projectors, along = np.zeros((len(rows), *[nodes.shape[1]] * 2)), relation.directions
        np.add.at(projectors, numbers, along[:, :, None] * along[:, None])
        return cls(relation.centre, rows, projectors)

    def misses(self, nodes: Nodes, linear: HostArray, added: HostArray) -> HostArray:
        """How far each row is from its place, if those offsets are `added` to the `linear` u."""
        own = frame_offsets(nodes, [self], lambda direct, *_: direct)
        added = added.reshape(nodes.shape)
        missing = added[self.rows] - added[self.centre] - offsets_of(own, linear)
        if self.projectors is not None:
            missing = np.einsum("nij,nj->ni", self.projectors, missing)
        return np.asarray(np.abs(missing).max(axis=1) + np.abs(added[self.centre + 1]).max())


def frame_offsets(
    nodes: Nodes, listed: Iterable[Carried], spreading: Callable[[Any, HostArray, HostArray], Any]
) -> Offsets:
    """The offsets of all frames. A row that several have belongs to the first.

    `spreading` adds all that follows to their direct effect on u. It is also given the rows that
    slip in their frames, and the centres of those.
    """
    d, parts = nodes.shape[1], []
    for centre, rows, projectors in listed:
        slips = np.full(len(rows), projectors is None)
        projectors = np.tile(np.eye(d), (len(rows), 1, 1)) if projectors is None else projectors
        parts.append((rows, np.full(len(rows), centre), slips, projectors))
    rows, centres, slips, projectors = map(np.concatenate, zip(*parts, strict=True))
    first = np.unique(rows, return_index=True)[1]
    rows, centres, slips, projectors = (each[first] for each in (rows, centres, slips, projectors))
    count, arms = len(rows), nodes.points[rows] - nodes.points[centres]
    arms[np.abs(arms) < 1e-12 * nodes.arm] = 0.0

    # Each point reads θ from the rotation's row, and then u − u of the centre − θ × arm.
    blocks = np.zeros((count, 4, d, d))
    angles = d * (d - 1) // 2
    blocks[:, 0, :angles, :angles] = np.eye(angles) / nodes.arm
    blocks[:, 1], blocks[:, 2] = np.eye(d), -np.eye(d)
    blocks[:, 3, :, :angles] = -rigid_motions(arms / nodes.arm)[:, :, d:]
    blocks[~slips, 1:] = 0.0
    columns = np.column_stack([centres + 1, rows, centres, centres + 1]).ravel()
    starts = np.append(0, np.cumsum(np.tile([1, 3], count)))
    gauges = bsr_array((blocks.reshape(-1, d, d), columns, starts), (2 * count * d, nodes.size))
    direct = bsr_array((projectors, rows, np.arange(count + 1)), (count * d, nodes.size))
    gauges, direct = csr_array(gauges), csr_array(direct.T)
    for matrix in (gauges, direct):
        matrix.eliminate_zeros()
    spread = spreading(direct, rows[slips], centres[slips])
    return Offsets(frame_offset, gauges, spread, {"arm": arms.T, "slips": 1.0 * slips}, rows)


def offsets_of(frames: Offsets, linear: HostArray) -> HostArray:
    """The offsets (points, d) for a displacement of the linear map."""
    gauges = (frames.gauges @ linear).reshape(len(frames.homes), 2, -1)
    return np.asarray(frame_offset(np, gauges.transpose(1, 2, 0), frames.constants)[0].T)
