"""Ways of solving a model again that must not change its answer. Each asserts that it has not."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple
from unittest import mock

import numpy as np

import gpuplast as gp
from gpuplast.parallel import partition
from tests.generators.models import stopping
from tests.generators.models.answers import answers, assert_same_answers, assert_same_bits
from tests.generators.models.features.analysis import SEARCHES, SEVERAL_STAGES
from tests.generators.models.features.ground import WATER
from tests.io.results.folders import assert_no_file_is_damaged


class Base:
    """A draft's model, solved as it is. That is done once, for all invariances."""

    def __init__(self, draft):
        self.draft, self.model, steps = draft, draft.model(), []
        result = gp.solve(self.model, backend="cpu", on_step=steps.append)
        self.history, self.answers = result.history, answers(draft, result)
        self.step_count = len(steps)  # of all passes of refinement

    def assert_agrees(self, result, draft=None):
        """The result is that of this model, or of the same `draft` in another frame."""
        assert_same_answers(self.draft, answers(draft or self.draft, result), self.answers)

    def assert_same_in_frame(self, **frame):
        draft = self.draft.in_frame(**frame)
        self.assert_agrees(gp.solve(draft.model(), backend="cpu"), draft)

    def assert_same_with(self, **changes):
        self.assert_agrees(gp.solve(self.model.replace(**changes), backend="cpu"))


class Invariance(NamedTuple):
    check: Callable
    needs: tuple
    excludes: tuple[str, ...]


INVARIANCES: dict[str, Invariance] = {}


def invariance(needs=(), excludes=()):
    """Register a check of a `Base`, which gets random numbers of its own.

    It applies to the drafts that fit `needs` and `excludes`, as a feature does.
    """

    def register(check):
        INVARIANCES[check.__name__] = Invariance(check, tuple(needs), tuple(excludes))
        return check

    return register


@invariance()
def units(base, _):
    """In millimetres and megapascals, at the coordinates of a map."""
    east = 0 if base.draft.has("axisymmetric") else 4e5
    base.assert_same_in_frame(length=1e3, stress=1e-3, corner=(east, 5e6, 3e3))


@invariance(excludes=["axisymmetric"])
def turned(base, _):
    """Turned as a whole, with the direction of gravity and the axes of the supports."""
    base.assert_same_in_frame(angle=0.5)


@invariance(excludes=["seepage", "periodic_sides"])  # water crosses no tie, and nodes must pair up
def tie(base, _):
    """Cut in two at h = 2, and tied together again."""
    frame = base.draft.frame
    cut, below = frame.where(lambda x, h: h == 2), frame.where(lambda x, h: h < 2)
    base.assert_same_with(
        mesh=base.draft.cut_in_two(base.model.mesh, 2),
        constraints=[*base.model.constraints, gp.Tie(cut, cut, side=below)],
    )


@invariance(needs=[SEVERAL_STAGES], excludes=["new_material", "reduced_cells"])
def same_material(base, numbers):
    """Each material gives way to one that is just like it."""
    halves = base.draft.divided_stages(numbers)
    base.assert_same_with(
        materials=[replace(each, stages=half) for each in base.model.materials for half in halves]
    )


@invariance()
def solver(base, numbers):
    """With multigrid in place of the direct solver."""
    assembly = numbers.choice(["sparse", "fused"])
    base.assert_same_with(
        solver=replace(base.draft.solver, linear="multigrid-cg", assembly=assembly)
    )


@invariance(excludes=[*WATER, "springs", "following_pressure"])  # the history lacks their forces
def balance(base, _):
    """The supports and foundations carry the weight and the loads."""
    along, *_, upwards = base.answers["reaction"][-1]
    left = base.draft.final_load + np.array([along, upwards])
    if base.draft.has("axisymmetric"):  # hoop stresses take radial forces
        left = left[1:]
    gap = np.abs(left).max() / abs(upwards)
    assert gap <= 1e-6, f"{gap:.1e} of the load is not carried"


@invariance()
def resume(base, numbers):
    """Interrupted twice, and resumed."""
    with TemporaryDirectory() as folder:
        for _ in range(2):
            stopping.interrupt(base.model, folder, numbers.randint(1, base.step_count // 2))
        result = gp.solve(base.model, folder, backend="cpu", resume=True)
        assert_same_bits(result.history, base.history)


@invariance()
def kill(base, numbers):
    """Killed at a random moment, and resumed."""
    with TemporaryDirectory() as folder:
        stopping.kill(base.model, folder, numbers.randint(1, base.step_count), numbers.random())
        assert_no_file_is_damaged(Path(folder))
        gp.solve(base.model, folder, backend="cpu", resume=True)
        assert_same_bits(gp.load_result(folder).history, base.history)


@invariance(needs=["last_stage"], excludes=SEARCHES)
def extend(base, _):
    """Solved without the stage "last", which a resumed run then adds."""
    model = base.model

    def before_last(listed):
        kept = []
        for each in listed:
            if getattr(each, "path", None):  # it has a factor for the end of each stage
                kept.append(replace(each, path=each.path[:-1]))
            elif each.stages is None:
                kept.append(each)
            elif stages := [name for name in each.stages if name != "last"]:
                kept.append(replace(each, stages=stages))
        return kept

    water, lists = model.water, ("materials", "supports", "loads", "constraints", "bars")
    shorter = model.replace(
        stages=[stage for stage in model.stages if stage.name != "last"],
        water=water
        and replace(water, head=before_last(water.head), drain=before_last(water.drain)),
        **{name: before_last(getattr(model, name)) for name in lists},
    )
    with TemporaryDirectory() as folder:
        gp.solve(shorter, folder, backend="cpu")
        base.assert_agrees(gp.solve(model, folder, backend="cpu", resume=True))


@invariance(excludes=["contact", "interface"])  # ranks refuse those
def ranks(base, numbers):
    """Divided among the ranks of `mpiexec`, and half of the time interrupted and resumed.

    In half of the models, all ranks but the first have only a few cells, in the pit or at the base.
    """
    from mpi4py.MPI import COMM_WORLD as world

    chance = 0.1 if base.draft.has(*SEARCHES) else 0.5  # GAMG is slow near collapse
    iterates = numbers.random() < chance and not base.draft.has("refinement")
    solver = replace(base.draft.solver, linear="auto" if iterates else "direct")
    model = base.model.replace(solver=solver)
    few, is_at_base = numbers.randint(1, 3), numbers.random() < 0.5

    def lopsided_cut(ranks, graph):
        counts = ranks.listed(graph.shape[0])
        places = sum(counts[: ranks.index]) + np.arange(graph.shape[0])
        groups = (places if is_at_base else sum(counts) - 1 - places) // few + 1
        return np.where(groups < ranks.size, groups, 0).astype(np.int32)

    cut = numbers.choice([partition._cut, lopsided_cut])
    with TemporaryDirectory() as own_folder, mock.patch.object(partition, "_cut", cut):
        folder = world.bcast(own_folder)
        if numbers.random() < 0.5:
            stopping.interrupt(model, folder, numbers.randint(1, base.step_count), world)
        base.assert_agrees(gp.solve(model, folder, backend="cpu", resume=True, communicator=world))
        assert_no_file_is_damaged(Path(own_folder))


@invariance()
def gpu(base, numbers):
    """On a GPU, with either assembly and either kind of solver."""
    linear = numbers.choice(["direct", "multigrid-cg", "multigrid-cg"])
    assembly = numbers.choice(["sparse", "fused", "fused"])
    model = base.model.replace(solver=replace(base.draft.solver, linear=linear, assembly=assembly))
    base.assert_agrees(gp.solve(model, backend="gpu"))


@invariance()
def gpu_resume(base, numbers):
    """Interrupted on one back end, and resumed on the other."""
    first, second = numbers.sample(["cpu", "gpu"], 2)
    linear = numbers.choice(["direct", "multigrid-cg"])
    model = base.model.replace(solver=replace(base.draft.solver, linear=linear))
    with TemporaryDirectory() as folder:
        stopping.interrupt(model, folder, numbers.randint(1, base.step_count), backend=first)
        base.assert_agrees(gp.solve(model, folder, backend=second, resume=True))


def applies(name, draft):
    _, needs, excludes = INVARIANCES[name]
    return draft.fits(needs, excludes)


def check(base, name):
    INVARIANCES[name].check(base, base.draft.random(f"invariance {name}"))


IN_ONE_PROCESS = [name for name in INVARIANCES if name not in ("ranks", "gpu", "gpu_resume")]
"""Those that need no more than one process on a CPU."""
