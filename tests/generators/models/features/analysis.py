"""The kind of analysis, its cells and its stages."""

from dataclasses import replace

import gpuplast as gp
from tests.generators.models.draft import HEIGHT, feature

SEARCHES = ("strength_reduction", "limit_load")
SEVERAL_STAGES = ("growing_weight", "pit", "last_stage")


def in_pit(x, h):
    return (x > 8) & (h > 6)


@feature(0.15)
def solid(draft, _):
    draft.frame = replace(draft.frame, dimension=3)


@feature(0.15, excludes=["solid"])
def axisymmetric(draft, _):
    draft.options["kind"] = "axisymmetric"


@feature(0.15)
def strength_reduction(draft, _):
    draft.options["analysis"] = gp.Analysis("strength-reduction")


@feature(0.15, excludes=["strength_reduction"])
def limit_load(draft, _):
    draft.options["analysis"] = gp.Analysis("limit-load")


@feature(0.5)
def simplices(draft, _):
    draft.element = "P2"


@feature(0.5, excludes=SEARCHES)
def linear_cells(draft, _):
    draft.element = draft.element.replace("2", "1")


@feature(0.2, excludes=["simplices"])
def b_bar(draft, _):
    draft.options["formulation"] = "b-bar"


@feature(0.5, needs=["simplices", SEARCHES], excludes=["solid"])
def refinement(draft, _):
    draft.options["analysis"] = replace(draft.options["analysis"], refine=1)


# Stages: "weight" unless there is an initial stress, maybe "dig", "load", and maybe "last"


@feature(0.5)
def initial_stress(draft, _):
    draft.options["initial"] = gp.Initial(k0=0.6)


@feature(1, excludes=["initial_stress"])
def growing_weight(draft, _):
    draft.stages["weight"] = {}


@feature(0.65)
def pit(draft, _):
    draft.stages["dig"] = {"remove": draft.frame.where(in_pit)}


@feature(1)
def loading_stage(draft, _):
    draft.stages["load"] = {}


@feature(0.3)
def reset(draft, numbers):
    draft.stages[numbers.choice(list(draft.stages))]["reset_displacement"] = True


@feature(0.6)
def last_stage(draft, _):
    """It puts a light load beside the footing."""
    draft.stages["last"] = {}
    verge = draft.frame.where(lambda x, h: (h == HEIGHT) & (x >= 6) & (x <= 8))
    draft.loads.append(gp.Pressure(verge, 4 * draft.frame.stress, held=True, stages=["last"]))
    draft.final_load += 0, -4 * draft.area(6, 8)


@feature(0.5, needs=["pit", "last_stage"], excludes=["strength_reduction"])
def fill(draft, _):
    draft.stages["last"]["add"] = draft.frame.where(in_pit)
