"""Bars, surfaces that slide, sections, and finite strain."""

from dataclasses import replace

import gpuplast as gp
from tests.generators.models.draft import HEIGHT, feature
from tests.generators.models.features.analysis import SEARCHES
from tests.generators.models.features.ground import WATER


def bar(draft, start, end, **given):
    """A bar in the draft's frame. The numbers are for one bar, and there is one a metre."""
    frame = draft.frame
    force = frame.stress * frame.length**2
    units = {"bond": force / frame.length, "free_length": frame.length}
    keys = {
        key: value * units.get(key, force) if isinstance(value, int | float) else value
        for key, value in given.items()
    }
    spacing = frame.length if frame.dimension == 2 else None
    return gp.Bar(frame.place(*start), frame.place(*end), spacing=spacing, **keys)


@feature(0.15)
def nail(draft, numbers):
    """A nail that slips and yields under the main load. A pit takes its end away."""
    stages = numbers.choice([None, draft.stages_from("load")])
    is_before_pit = stages is None and draft.has("growing_weight")
    start = (9.1, 7.3) if is_before_pit else (7.7, 7.3)
    limits = {"strength": numbers.choice([4, 40]), "bond": 3}
    nail = bar(draft, start, (1.3, 4.6), stiffness=1e5, name="nail", stages=stages, **limits)
    draft.options.setdefault("bars", []).append(nail)


@feature(0.15, needs=["pit"])
def anchor(draft, _):
    """An anchor that is stressed against the pit's wall, and locked off in any later stage."""
    limits = {"strength": 60, "bond": 20, "free_length": 3, "prestress": 15}
    stages = draft.stages_from("load")
    anchor = bar(draft, (8, 6.9), (1.1, 2.6), stiffness=5e4, name="anchor", stages=stages, **limits)
    draft.options.setdefault("bars", []).append(anchor)


@feature(0.15, excludes=["seepage", "refinement", "periodic_sides", "passing_link"])
def contact(draft, numbers):
    """The upper half of the ground is a body of its own, which rests on the lower."""
    frame, draft.cut_level = draft.frame, 4
    cut, below = frame.where(lambda x, h: h == 4), frame.where(lambda x, h: h < 4)
    friction = numbers.choice([0, 0.5])
    draft.options["contacts"] = [gp.Contact(cut, cut, side=below, friction=friction)]


@feature(0.06, excludes=["contact", "refinement"])
def interface(draft, _):
    """A joint goes down from the edge of the pit."""
    joint = draft.frame.where(lambda x, h: (x == 8) & (h >= 4))
    cohesion = 2 * draft.frame.stress
    draft.options["interfaces"] = [gp.Interface(joint, cohesion=cohesion, friction_angle=15)]


@feature(1, needs=[("contact", "interface")])
def settled_tractions(draft, _):
    """By default they settle to 3e-3, which is more than the answers may differ by."""
    draft.solver = replace(draft.solver, tolerance=draft.solver.tolerance / 100)


@feature(0.3)
def section(draft, _):
    cut, left = draft.frame.where(lambda x, h: x == 4), draft.frame.where(lambda x, h: x < 4)
    draft.options["sections"] = [gp.Section("section", cut, left)]


@feature(0.25, excludes=[*SEARCHES, *WATER])
def finite_strain(draft, _):
    """Its pressures become tractions, whose resultant is known."""
    draft.options["strain"] = "finite"
    draft.loads = [
        gp.Traction(load.on, draft.frame.vector(0, -load.value), held=True, stages=load.stages)
        if isinstance(load, gp.Pressure)
        else load
        for load in draft.loads
    ]


@feature(0.5, needs=["finite_strain"])
def following_pressure(draft, _):
    verge = draft.frame.where(lambda x, h: (h == HEIGHT) & (x <= 2))
    draft.loads.append(gp.Pressure(verge, 30 * draft.frame.stress, stages=["load"]))
