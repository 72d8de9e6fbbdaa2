"""A sparse Cholesky factorisation on our threads, with SciPy's BLAS for its dense panels.

For a matrix that is not positive definite it falls back on L S Lᵀ, with signs S on a diagonal. No
rows are exchanged, so the answers must be checked. They do not depend on the count of threads.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from gpuplast.arrays import HostArray, rows_by_value, runs
from gpuplast.backend import BlockMatrix, Pattern
from gpuplast.backend.cpu.launch import Size, job
from gpuplast.backend.cpu.threads import Program, team
from gpuplast.linalg.dissection import Panels, dissect

_PIECE = 256  # the rows of a panel that one task takes, about


class Cholesky:
    def __init__(self, pattern: Pattern, free: HostArray, points: HostArray) -> None:
        """Plan the factor of a pattern.

        `free` is (nodes, d), and `points` are the nodes' positions. All are on the host.
        """
        self._d = d = free.shape[1]
        panels = dissect(pattern, points, np.asarray(free.any(axis=1)), d)
        self._order, self._places = panels.order, np.full(len(free), -1, dtype=np.int32)
        self._places[panels.order] = np.arange(len(panels.order))
        self._free = free[panels.order]
        widths, heights = np.diff(panels.firsts), np.diff(panels.row_starts)
        offsets = np.append(0, np.cumsum(d * d * widths * heights))
        pieces = _pieces(widths, heights, _PIECE // d)
        self._factor = (
            panels.firsts, panels.row_starts, panels.rows, offsets, np.empty(offsets[-1]),
            *_updates(panels), pieces, np.empty(0),
        )  # fmt: skip
        self.entries = int(offsets[-1])
        columns, rows = (d * each.astype(float) for each in (widths, heights))
        self.operations = float((columns * (rows**2 - columns * rows + columns**2 / 3)).sum())
        subtrees, levels = _schedule(panels.parents, widths * heights.astype(float) ** 2)
        self._runs = [subtrees, *(np.column_stack([level, level + 1]) for level in levels)]
        firsts = pieces[:, 0].searchsorted(np.arange(len(widths) + 1))
        self._steps = [(firsts[subtrees], True, True)]
        for level in levels:
            ranges = runs(firsts[level], np.diff(firsts)[level])[:, None] + [0, 1]
            self._steps += [(ranges, True, False), (ranges, False, True)]
        self._x = np.empty(self._free.size)
        self._passes = self._substitutions()

    def factorise(self, matrix: BlockMatrix) -> bool:
        """Factorise the matrix, with signs if need be, and return whether that succeeded."""
        if self._attempt(matrix, np.empty(0), np.empty(0)):
            return True
        sizes = np.abs(matrix.diagonal_blocks()[self._order].diagonal(axis1=1, axis2=2)).ravel()
        sizes = np.where(sizes > 0, sizes, sizes.max())
        return self._attempt(matrix, np.empty(len(sizes)), sizes) and bool(sizes.max() < np.inf)

    @property
    def negative_pivots(self) -> int:
        """The count of negative eigenvalues of the factorised matrix, by Sylvester's law."""
        return int((self._factor[-1] < 0).sum())

    def solve(self, rhs: HostArray) -> HostArray:
        """Solve with the factor. The solution is zero in the entries that are not free."""
        x, signs = self._x.reshape(-1, self._d), self._factor[-1]
        np.multiply(rhs.reshape(-1, self._d).take(self._order, axis=0), self._free, out=x)
        with _blas()[1].limit(limits=1):
            self._passes[0]()
            if len(signs):
                self._x *= signs
            self._passes[1]()
        whole = np.zeros((len(self._places), self._d))
        whole[self._order] = x
        return whole.ravel()

    def _attempt(self, matrix: BlockMatrix, signs: HostArray, sizes: HostArray) -> bool:
        self._factor, failed = (*self._factor[:-1], signs), np.zeros(1, dtype=bool)
        (routines, libraries), rest = _blas(), (self._order, self._places, sizes, failed)
        common = Size(self._d), routines, self._factor
        jobs = [
            job("cholesky.factorise", len(step[0]), *common, *step, matrix.arrays, *rest)
            for step in self._steps
        ]
        with libraries.limit(limits=1):
            Program(jobs)()
        return not failed[0]

    def _substitutions(self) -> list[Program]:
        common = Size(self._d), _blas()[0], self._factor
        return [
            Program(
                [job(f"cholesky.{name}", len(spans), *common, spans, self._x) for spans in order]
            )
            for name, order in (("forwards", self._runs), ("backwards", self._runs[::-1]))
        ]


def _pieces(widths: HostArray, heights: HostArray, most: int) -> HostArray:
    """Split the panels into pieces, each given as (panel, first row, end row).

    The pieces of a tall panel are about equal and even in number, for threads to share. The first
    piece holds the panel's diagonal block.
    """
    counts = -(-heights // most)
    sizes = np.maximum(-(-heights // (counts + counts % 2 * (counts > 1))), widths)
    counts = -(-heights // sizes)
    panels = np.repeat(np.arange(len(counts)), counts)
    starts = sizes[panels] * runs(0 * counts, counts)
    return np.column_stack([panels, starts, np.minimum(starts + sizes[panels], heights[panels])])


def _updates(panels: Panels) -> tuple[HostArray, HostArray]:
    """For each panel, the earlier ones that have rows among its columns, and where those are."""
    numbers = np.arange(len(panels.parents), dtype=np.int32)
    sources = np.repeat(numbers, np.diff(panels.row_starts))
    targets = np.repeat(numbers, np.diff(panels.firsts))[panels.rows]
    starts = np.flatnonzero(np.diff(sources, prepend=-1) | np.diff(targets, prepend=-1))
    bounds = np.column_stack([starts, np.append(starts[1:], len(sources))])
    sources, targets = sources[starts], targets[starts]
    order = np.flatnonzero(sources != targets)
    order = order[np.argsort(targets[order], kind="stable")]
    updates = np.column_stack([sources, bounds - panels.row_starts[sources, None]])[order]
    return targets[order].searchsorted(np.arange(len(numbers) + 1)), updates


def _schedule(parents: HostArray, work: HostArray) -> tuple[HostArray, list[HostArray]]:
    """Order the panels for threads: independent subtrees first, then the rest by levels.

    A subtree is a range (first, end) of panels. A level depends only on what comes before it.
    """
    below, firsts = np.arange(len(parents)), np.arange(len(parents))
    heights = np.zeros(len(parents), dtype=int)
    while len(below := below[parents[below] >= 0]):
        np.minimum.at(firsts, parents[below], firsts[below])
        np.maximum.at(heights, parents[below], heights[below] + 1)
        below = np.unique(parents[below])
    totals = np.append(0, np.cumsum(work))
    is_top = totals[1:] - totals[firsts] > totals[-1] / (8 * team().size)
    roots = np.flatnonzero(~is_top & (is_top[parents] | (parents < 0)))
    top = np.flatnonzero(is_top)
    levels = [top[members] for _, members in rows_by_value(heights[top])]
    return np.column_stack([firsts[roots], roots + 1]), levels


@cache
def _blas() -> tuple[HostArray, Any]:
    """The addresses of SciPy's BLAS and LAPACK routines, and a controller of their threads."""
    from scipy.linalg import cython_blas, cython_lapack

    api, capsules = ctypes.pythonapi, cython_blas.__pyx_capi__ | cython_lapack.__pyx_capi__
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", api)
    )
    routines = [capsules[name] for name in ("dgemm", "dtrsm", "dpotrf", "dgemv", "dtrsv")]
    addresses = np.array(
        [address_of(routine, name_of(routine)) for routine in routines], dtype=np.int64
    )
    return addresses, ThreadpoolController().select(user_api="blas")
