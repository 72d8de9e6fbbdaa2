"""The axes of each node, chosen so that all that sets a direction of it sets just one entry."""

from typing import Any

import numpy as np

from gpuplast.arrays import HostArray

_PARALLEL = 1e-3  # radians: well above what rounded coordinates do to a direction


class Frames:
    """`taken` (rows, d) marks the entries that are claimed. It starts with some along the axes."""

    def __init__(self, taken: HostArray) -> None:
        self.taken = taken.copy()
        self._axes = taken[:, :, None] * np.eye(taken.shape[1])

    def claim(self, rows: HostArray, directions: HostArray) -> tuple[HostArray, HostArray]:
        """For each unit direction: its entry of the row, and its sign along that.

        The entry is −1 for a direction that is a mix of those which are claimed already.
        """
        slots, signs, left = np.empty(len(rows), int), np.empty(len(rows)), np.arange(len(rows))
        while len(left):
            first = np.unique(rows[left], return_index=True)[1]
            own, left = left[first], np.delete(left, first)
            slots[own], signs[own] = self._claim(rows[own], directions[own])
        return slots, signs

    def matrices(self) -> tuple[Any, Any]:
        """From u to the entries, and back. Unclaimed axes are square to the others."""
        from scipy.sparse import bsr_array

        count, d = self.taken.shape
        turned = np.flatnonzero((self._axes != self.taken[:, :, None] * np.eye(d)).any(axis=(1, 2)))
        own = self._axes[turned]
        for slot in range(d):
            open_ = np.flatnonzero(~self.taken[turned, slot])
            rest = np.eye(d) - np.linalg.pinv(own[open_]) @ own[open_]
            best = rest[np.arange(len(rest)), rest.diagonal(axis1=1, axis2=2).argmax(axis=1)]
            own[open_, slot] = best / np.linalg.norm(best, axis=1, keepdims=True)
        both = []
        for blocks in (own, np.linalg.inv(own)):
            whole = np.tile(np.eye(d), (count, 1, 1))
            whole[turned] = np.where(np.abs(blocks) < 1e-14, 0.0, blocks)
            both.append(bsr_array((whole, np.arange(count), np.arange(count + 1))).tocsr())
            both[-1].eliminate_zeros()
        return both[0], both[1]

    def _claim(self, rows: HostArray, directions: HostArray) -> tuple[HostArray, HostArray]:
        own, each = self._axes[rows], np.arange(len(rows))
        cosines = np.einsum("nki,ni->nk", own, directions)
        slots = np.abs(cosines).argmax(axis=1)
        signs, is_known = (
            np.sign(cosines[each, slots]),
            np.abs(cosines).max(axis=1) > np.cos(_PARALLEL),
        )
        rest = directions - np.einsum("nik,nk->ni", np.linalg.pinv(own), cosines)
        new = np.flatnonzero(~is_known & (np.linalg.norm(rest, axis=1) > _PARALLEL))
        slots[~is_known] = -1
        slots[new] = np.where(self.taken[rows[new]], -1, np.abs(directions[new])).argmax(axis=1)
        signs[new] = np.where(directions[new, slots[new]] < 0, -1, 1)
        self.taken[rows[new], slots[new]] = True
        self._axes[rows[new], slots[new]] = signs[new, None] * directions[new]
        return slots, signs
