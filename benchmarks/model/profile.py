"""Solves a model on the counting back end, and sums up what a card would have done."""

import threading
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar
from unittest.mock import patch

import gpuplast as gp
from benchmarks import cases
from benchmarks.model.cards import CARDS, H100, CountedLaunch
from benchmarks.model.counting import CountingBackend
from benchmarks.plots import Row
from gpuplast.analysis.engine import Engine
from gpuplast.linalg.coarsening import Transfer
from gpuplast.linalg.iterative import MultigridCG
from gpuplast.linalg.multigrid import Multigrid

_T = TypeVar("_T")
_STACK_BYTES = 2**28  # the CPU's kernels keep a tile on the stack, and the GPU's tile is all rows
# The counting back end is a CPU's, but should refresh when a GPU would. Old releases have one cost.
_GPU_REFRESH_COST = getattr(MultigridCG, "GPU_REFRESH_COST", MultigridCG.REFRESH_COST)


def model_named(name: str) -> gp.Model:
    """A case file, the L-shape as ELEMENT:LEVEL, or a slab under a rigid plate as plate:CELLS."""
    kind, _, size = name.partition(":")
    if not size:
        case = cases.Case(name, Path(name))
    elif kind == "plate":
        # Four layers at every size, so that all work can be in proportion to the coupled nodes.
        changes = {"mesh.cells": [int(size), int(size), 4], "steps.count": 1}
        case = cases.rigid_plate(int(size)).changed(changes)
    else:
        case = cases.l_shape(kind, int(size), steps=4)
    return case.changed({"solver.linear": "multigrid-cg"}).model()


@dataclass
class Profile:
    """The launches of a whole run, and those of one turn of each of its parts."""

    unknowns: int = 0
    run: list[CountedLaunch] = field(default_factory=list)
    cg_iteration: list[CountedLaunch] = field(default_factory=list)
    galerkin: list[CountedLaunch] = field(default_factory=list)  # of all levels of multigrid
    refresh: list[CountedLaunch] = field(default_factory=list)  # that, and the smoothers' bounds
    constrained_tangent: list[CountedLaunch] = field(default_factory=list)  # Tᵀ K T

    def finest(self, prefix: str) -> CountedLaunch:
        """The largest launch of a CG iteration whose label starts like that.

        Of two with the same rows it is CG's own, in double precision, and not the cycle's.
        """
        chosen = [each for each in self.cg_iteration if each.label.startswith(prefix)]
        return max(
            chosen, key=lambda each: (int(each.label.split()[-1]), each.counts.double_operations)
        )

    def instructions_per_entry(self, prefix: str) -> float:
        launch = self.finest(prefix)
        return 32 * launch.counts.instructions / launch.matrix_entries

    def figures(self) -> Row:
        product = self.finest("multiply A")
        row: Row = {
            "unknowns": self.unknowns,
            "matrix values": product.matrix_entries,
            "smoother instructions": self.instructions_per_entry("smooth A"),
            "scaling instructions": self.instructions_per_entry("multiply D"),
            "FP64 in CG's product": 32 * product.counts.double_operations / product.matrix_entries,
            "modules": len({(each.kernel.source, each.kernel.options) for each in self.run}),
        }
        for title, launches in self.blocks().items():
            row |= {f"{title}, {card.name}": card.milliseconds(launches) for card in CARDS}
        return row

    def blocks(self) -> dict[str, list[CountedLaunch]]:
        blocks = {
            "CG iteration": self.cg_iteration,
            "Galerkin": self.galerkin,
            "refresh": self.refresh,
            "constrained tangent": self.constrained_tangent,
            "run": self.run,
        }
        return {title: launches for title, launches in blocks.items() if launches}


def profile_of(model: gp.Model) -> Profile:
    return _with_a_large_stack(_solved, model)


def constrained_tangent(model: gp.Model) -> list[CountedLaunch]:
    """`Profile.constrained_tangent` alone, for which setting the model up is enough."""
    return _with_a_large_stack(
        _first_projection, model.replace(solver=gp.Solver(linear="jacobi-cg"))
    )


def _first_projection(model: gp.Model) -> list[CountedLaunch]:
    backend = CountingBackend()
    Engine(model, backend)
    return backend.graphs["Transfer.project.<locals>.work"]


def _with_a_large_stack(work: Callable[[gp.Model], _T], model: gp.Model) -> _T:
    usual = threading.stack_size(_STACK_BYTES)
    try:
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(work, model).result()
    finally:
        threading.stack_size(usual)


def _solved(model: gp.Model) -> Profile:
    backend = CountingBackend()
    projections: dict[Transfer, list[CountedLaunch]] = {}
    of_multigrid: list[Transfer] = []
    multigrids: list[Multigrid] = []  # found so, since releases name the engine's parts differently
    project, set_up = Transfer.project, Multigrid.__init__

    def noted_project(transfer: Transfer, *arguments: Any) -> None:
        first = len(backend.log)
        project(transfer, *arguments)
        projections[transfer] = backend.log[first:]

    def noted_set_up(multigrid: Multigrid, *arguments: Any, **options: Any) -> None:
        earlier = len(projections)
        set_up(multigrid, *arguments, **options)
        of_multigrid[:] = list(projections)[earlier:]
        multigrids[:] = [multigrid]

    with (
        patch.object(Transfer, "project", noted_project),
        patch.object(Multigrid, "__init__", noted_set_up),
        patch.object(MultigridCG, "REFRESH_COST", _GPU_REFRESH_COST),
    ):
        engine = Engine(model, backend)
        for _ in engine.steps():
            pass
    run = backend.log.copy()
    multigrids[0].refresh()  # the run may have needed none
    is_constrained = bool(projections) and next(iter(projections)) not in of_multigrid
    return Profile(
        engine.problem.counts()["unknowns"],
        run,
        backend.graphs["ConjugateGradients._iterate"],
        [launch for transfer in of_multigrid for launch in projections[transfer]],
        backend.log[len(run) :],
        next(iter(projections.values())) if is_constrained else [],
    )


def kernel_rows(launches: list[CountedLaunch]) -> Iterator[Row]:
    """A row for each kind of launch, the slowest first. Figures are sums over its calls."""
    groups = defaultdict(list)
    for launch in launches:
        groups[launch.label].append(launch)
    for label, group in sorted(groups.items(), key=lambda item: -H100.milliseconds(item[1])):
        instructions = sum(each.counts.instructions for each in group)
        entries = sum(each.matrix_entries for each in group)
        row: Row = {
            "kernel": label,
            "calls": len(group),
            "registers": group[0].kernel.resources(H100.architecture).registers,
            "million instructions": instructions / 1e6,
            "an entry": 32 * instructions / entries if entries else None,
            "MB": sum(each.counts.memory_bytes for each in group) / 1e6,
        }
        for card in CARDS:
            limits: Counter[str] = Counter()
            for launch in group:
                limits.update(card.limits(launch))
            row[f"{card.name} ms"] = card.milliseconds(group)
            row[f"{card.name} limit"] = limits.most_common(1)[0][0]
        yield row
