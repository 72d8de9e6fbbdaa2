"""How the threads of the matrix kernels share the rows of a pattern. This needs no CuPy.

The choices depend on the pattern alone, never on the card, so sums have one order everywhere.
"""

from typing import NamedTuple

import numpy as np

from gpuplast.arrays import Array
from gpuplast.backend.structures import Pattern

SEGMENT = 128
"""The stored blocks, and the mirrored ones, that one thread block takes of a row that is split."""
MOST_TEAMS = 32
"""The most teams for one row. A team is the threads that read one block: see matrix.cu."""

_SHORT_ROW = 8  # blocks; below this mean length, a thread for each entry of the product is faster
_BLOCKS_PER_TEAM = 8  # at most, in a row of mean length; with fewer, adding up the teams dominates
_MOST_BLOCKS_PER_TEAM = 32  # a longer row would outlast the others fourfold, and so is split
_ENOUGH_TEAMS = 2**15  # to fill a large card; a smaller matrix gets more teams for each row
_FEW_PAIRS = 256  # of blocks, in a row of a product of matrices: one round of the wide kernel


class RowPlan(NamedTuple):
    """The arguments of the kernels in matrix.cu that follow from the lengths of the rows."""

    has_short_rows: bool
    team_bits: int  # a row has two to this power of teams
    longest: int  # the most blocks in a row that is not split
    segment_rows: Array  # int32: each row that is split, once for each of its segments


def row_plan(pattern: Pattern) -> RowPlan:
    """The plan for a pattern on the host, as Ginkgo chooses its subwarps from the rows' lengths."""
    mean = mean_length(pattern)
    team_bits = 1
    while 2**team_bits < MOST_TEAMS and (
        mean > _BLOCKS_PER_TEAM * 2**team_bits
        or (mean > 2 * 2**team_bits and pattern.row_count * 2**team_bits < _ENOUGH_TEAMS)
    ):
        team_bits += 1
    has_short_rows = mean < _SHORT_ROW
    longest = _MOST_BLOCKS_PER_TEAM * (1 if has_short_rows else 2**team_bits)
    stored, mirrored = np.diff(pattern.row_starts), np.diff(pattern.mirror_starts)
    split = np.flatnonzero(stored + mirrored > longest)
    segments = -(-np.maximum(stored[split], mirrored[split]) // SEGMENT)
    return RowPlan(has_short_rows, team_bits, longest, np.repeat(split, segments).astype(np.int32))


def has_few_pairs(left: Pattern, right: Pattern) -> bool:
    """Whether a row of the product of two patterns on the host is, on average, a warp's work."""
    return mean_length(left) * mean_length(right) < _FEW_PAIRS


def mean_length(pattern: Pattern) -> float:
    """The mean count of blocks, stored and mirrored, in a row of a pattern on the host."""
    blocks = sum(starts[-1] - starts[0] for starts in (pattern.row_starts, pattern.mirror_starts))
    return float(blocks / max(pattern.row_count, 1))
