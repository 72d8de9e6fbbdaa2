"""A MODEL of the time that a kernel takes on a card, from its counts. No card has checked it.

It is a roofline (Williams, Waterman and Patterson, 2009) over five rates, combined with the time
that latency alone would take. Trust it to a factor of two.
"""

from dataclasses import dataclass
from math import hypot

from tests.backend.gpu.ptx import Counts, Kernel

_ISSUES_PER_CLOCK = 3.0  # of at most 4, since integer instructions run at half rate
_GRAPH_NODE_SECONDS = 1.5e-6
_REGISTERS_PER_QUARTER = 16384  # a processor has four partitions, each with its own registers


@dataclass(frozen=True)
class CountedLaunch:
    label: str
    kernel: Kernel
    grid: int
    threads: int
    counts: Counts
    matrix_entries: int = 0  # of a product with a vector, mirrored ones included


@dataclass(frozen=True)
class Card:
    name: str
    architecture: int
    processors: int
    clock: float
    doubles_per_clock: int  # this and the next three are for each processor
    most_threads: int
    most_blocks: int
    shared_bytes: int
    memory_rate: float  # this and the next are the bytes a second that are reached in practice
    l2_rate: float

    def resident_blocks(self, launch: CountedLaunch) -> int:
        """How many blocks one processor holds at a time."""
        used = launch.kernel.resources(self.architecture)
        registers_per_warp = -(-used.registers // 8) * 256
        warps = 4 * (_REGISTERS_PER_QUARTER // registers_per_warp)
        by_shared_memory = self.shared_bytes // (used.shared_bytes + 1024)
        by_threads = min(32 * warps, self.most_threads) // launch.threads
        return max(min(by_threads, by_shared_memory, self.most_blocks), 1)

    def limits(self, launch: CountedLaunch) -> dict[str, float]:
        """The seconds that the launch would take if each resource were the only limit."""
        counts = launch.counts
        clocks = min(launch.grid, self.processors) * self.clock
        cycles = counts.cycles / (self.processors * self.resident_blocks(launch))
        return {
            "memory": counts.memory_bytes / self.memory_rate,
            "L2": 32 * counts.l2_sectors / self.l2_rate,
            "L1": counts.wavefronts / clocks,
            "issue": counts.instructions / _ISSUES_PER_CLOCK / clocks,
            "FP64": 32 * counts.double_operations / self.doubles_per_clock / clocks,
            "latency": max(cycles, counts.longest_cycles) / self.clock,
        }

    def milliseconds(self, launches: list[CountedLaunch]) -> float:
        """The time of launches that follow one another in a graph."""
        seconds = 0.0
        for launch in launches:
            *rates, latency = self.limits(launch).values()
            seconds += hypot(max(rates), latency) + _GRAPH_NODE_SECONDS
        return 1000 * seconds


H100 = Card("H100", 90, 132, 1.75e9, 64, 2048, 32, 228 * 1024, 2.8e12, 5.5e12)
RTX_4090 = Card("RTX 4090", 89, 128, 2.5e9, 2, 1536, 24, 100 * 1024, 0.9e12, 4.5e12)
CARDS = (H100, RTX_4090)
