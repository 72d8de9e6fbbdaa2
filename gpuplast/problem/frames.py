"""Nodal axes, chosen so that each support or constraint of a node sets just one entry of q."""

from typing import Any

import numpy as np

from gpuplast.arrays import HostArray

PARALLEL = 1e-3  # radians: well above what rounded coordinates do to a direction


class Frames:
    """The axes of all nodes in one stage.

    `taken` (rows, d) marks the entries that are claimed, and `axes` (rows, d, d) has their
    directions, with zeros for the others.
    """

    def __init__(self, taken: HostArray) -> None:
        self.taken = taken.copy()
        self.axes = taken[:, :, None] * np.eye(taken.shape[1])

    def claim(self, rows: HostArray, directions: HostArray) -> tuple[HostArray, HostArray]:
        """Claim an axis of each row for a unit direction. Returns its entry, and its sign there.

        The entry is −1 for a direction that is a mix of those which are claimed already.
        """
        slots, signs, left = np.empty(len(rows), int), np.empty(len(rows)), np.arange(len(rows))
        while len(left):
            first = np.unique(rows[left], return_index=True)[1]
            batch, left = left[first], np.delete(left, first)
            slots[batch], signs[batch] = self._claim(rows[batch], directions[batch])
        return slots, signs

    def matrices(self) -> tuple[Any, Any]:
        """The matrices from u to the entries, and back. Unclaimed axes are square to the others."""
        from scipy.sparse import bsr_array

        count, d = self.taken.shape
        turned = np.flatnonzero((self.axes != self.taken[:, :, None] * np.eye(d)).any(axis=(1, 2)))
        axes = self.axes[turned]
        for slot in range(d):
            open_ = np.flatnonzero(~self.taken[turned, slot])
            rest = np.eye(d) - np.linalg.pinv(axes[open_]) @ axes[open_]
            best = rest[np.arange(len(rest)), rest.diagonal(axis1=1, axis2=2).argmax(axis=1)]
            axes[open_, slot] = best / np.linalg.norm(best, axis=1, keepdims=True)
        both = []
        for blocks in (axes, np.linalg.inv(axes)):
            whole = np.tile(np.eye(d), (count, 1, 1))
            whole[turned] = np.where(np.abs(blocks) < 1e-14, 0.0, blocks)
            both.append(bsr_array((whole, np.arange(count), np.arange(count + 1))).tocsr())
            both[-1].eliminate_zeros()
        return both[0], both[1]

    def _claim(self, rows: HostArray, directions: HostArray) -> tuple[HostArray, HostArray]:
        axes, each = self.axes[rows], np.arange(len(rows))
        cosines = np.einsum("nki,ni->nk", axes, directions)
        slots = np.abs(cosines).argmax(axis=1)
        signs, is_known = (
            np.sign(cosines[each, slots]),
            np.abs(cosines).max(axis=1) > np.cos(PARALLEL),
        )
        rest = directions - np.einsum("nik,nk->ni", np.linalg.pinv(axes), cosines)
        new = np.flatnonzero(~is_known & (np.linalg.norm(rest, axis=1) > PARALLEL))
        slots[~is_known] = -1
        slots[new] = np.where(self.taken[rows[new]], -1, np.abs(directions[new])).argmax(axis=1)
        signs[new] = np.where(directions[new, slots[new]] < 0, -1, 1)
        self.taken[rows[new], slots[new]] = True
        self.axes[rows[new], slots[new]] = signs[new, None] * directions[new]
        return slots, signs
