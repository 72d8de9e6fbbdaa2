"""What a random model may have. Numbers are in metres and kilonewtons, and `Frame` converts them.

The materials have few distinct constants, since each set costs a compilation.
"""

from dataclasses import replace

import numpy as np

import gpuplast as gp
from tests.generators.models.draft import HEIGHT, WIDTH, feature

SEARCHES = ("strength_reduction", "limit_load")
SEVERAL_STAGES = ("growing_weight", "pit", "last_stage")
WATER = ("seepage", "water_table", "pore_pressure_ratio")


def in_pit(x, h):
    return (x > 8) & (h > 6)


def under_footing(x, h):
    return (h == HEIGHT) & (x >= 2) & (x <= 6)


def soil(frame, numbers, young, cohesion, unit_weight, **more):
    constants = {
        "young": young * frame.stress, "poisson": 0.3, "cohesion": cohesion * frame.stress,
        "friction_angle": 25, "unit_weight": unit_weight * frame.stress / frame.length,
        "permeability": numbers.uniform(1, 5) * 1e-6, **more,
    }  # fmt: skip
    if numbers.random() < 0.6:
        return gp.MohrCoulomb(**constants)
    return gp.DruckerPrager(match="inner", **constants)


# The kind of analysis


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


# Materials


def final_volume_above(draft, h):
    is_open = draft.has("pit") and not draft.has("fill")
    return draft.area(0, WIDTH) * (HEIGHT - h) - draft.area(8, WIDTH) * 2 * is_open


@feature(1)
def ground(draft, numbers):
    draft.materials.append(soil(draft.frame, numbers, young=3e4, cohesion=16, unit_weight=18))
    draft.final_load += 0, -18 * final_volume_above(draft, 0)


@feature(0.5)
def layers(draft, numbers):
    """A stiffer and heavier layer, below h = 4."""
    frame = draft.frame
    draft.change_materials(region=frame.where(lambda x, h: h > 4))
    lower = soil(frame, numbers, 5e4, 22, 20, region=frame.where(lambda x, h: h < 4))
    draft.materials.append(lower)
    draft.final_load += 0, -(20 - 18) * 4 * draft.area(0, WIDTH)


@feature(0.3, needs=[SEVERAL_STAGES])
def new_material(draft, numbers):
    """The upper ground becomes stiffer, heavier, stronger or weaker, and maybe of another type."""
    (before, after), old = draft.divided_stages(numbers), draft.materials[0]
    cohesion = numbers.choice([14, 22])
    draft.materials[0] = replace(old, stages=before)
    draft.materials.append(
        soil(draft.frame, numbers, 5e4, cohesion, 20, region=old.region, stages=after)
    )
    draft.final_load += 0, -(20 - 18) * final_volume_above(draft, 4 if draft.has("layers") else 0)


@feature(0.25)
def non_associated(draft, _):
    draft.change_materials(dilation_angle=15, flow="non-associated")


@feature(0.2)
def heat(draft, _):
    draft.change_materials(expansion=1e-5)
    draft.loads.append(gp.Temperature(30, stages=list(draft.stages)[-1:]))


@feature(0.5, needs=["heat", "initial_stress"])
def initial_heat(draft, _):
    """A temperature that belongs to the initial state, and halves in the first stage."""
    path = [1] + [0.5] * len(draft.stages)
    draft.loads.append(gp.Temperature(20, path=path))


# Water


@feature(0.25)
def seepage(draft, _):
    frame = draft.frame
    heads = [
        gp.Head(frame.where(lambda x, h: x == 0), frame.level(7.5)),
        gp.Head(frame.where(lambda x, h: x == WIDTH), frame.level(4)),
    ]
    draft.options["water"] = gp.Water(
        unit_weight=9.81 * frame.stress / frame.length,
        head=heads,
        seepage_face=frame.where(lambda x, h: (x >= 8) & (h >= 6)),
    )


@feature(0.4, needs=["seepage", SEVERAL_STAGES])
def drawdown(draft, numbers):
    """The water on the left falls."""
    water, (before, after) = draft.options["water"], draft.divided_stages(numbers)
    left, right = water.head
    lowered = replace(left, value=draft.frame.level(5.5), stages=after)
    draft.options["water"] = replace(water, head=[replace(left, stages=before), right, lowered])


@feature(0.4, needs=["seepage"])
def well(draft, numbers):
    frame, stages = draft.frame, draft.stages_from(numbers.choice(list(draft.stages)))
    shaft = frame.where(lambda x, h: (x == 6) & (h >= 2))
    drain = gp.Drain(shaft, level=numbers.choice([None, frame.level(4.5)]), stages=stages)
    draft.options["water"] = replace(draft.options["water"], drain=drain)


@feature(0.4, excludes=["seepage"])
def water_table(draft, numbers):
    frame, level = draft.frame, numbers.choice([3, 5, 7.3, 9])
    unit_weight = 9.81 * frame.stress / frame.length
    draft.options["water"] = gp.Water(unit_weight=unit_weight, table=frame.level(level))


@feature(0.3, excludes=["seepage", "water_table"])
def pore_pressure_ratio(draft, _):
    unit_weight = 9.81 * draft.frame.stress / draft.frame.length
    draft.options["water"] = gp.Water(unit_weight=unit_weight, ratio=0.2)


# What holds the ground


@feature(0.25)
def bed(draft, numbers):
    """The ground rests on a foundation."""
    frame = draft.frame
    modulus = 2e4 * frame.stress / frame.length
    draft.constraints.append(
        gp.Foundation(
            frame.where(lambda x, h: h == 0), modulus, shear_stiffness=modulus / 2,
            tension=numbers.random() < 0.5, name="base",
        )
    )  # fmt: skip


@feature(1, excludes=["bed"])
def fixed_base(draft, _):
    held = dict.fromkeys(["ux", "uy", "uz"][: draft.frame.dimension], 0)
    draft.supports.append(gp.Support(draft.frame.where(lambda x, h: h == 0), name="base", **held))


@feature(0.15, excludes=["axisymmetric", "refinement"])
def periodic_sides(draft, _):
    """The lower parts of the two sides move alike."""
    frame = draft.frame
    left = frame.where(lambda x, h: (x == 0) & (h > 0) & (h <= 4))
    right = frame.where(lambda x, h: (x == WIDTH) & (h > 0) & (h <= 4))
    for direction in (frame.vector(1, 0), frame.vector(0, 1)):
        draft.constraints.append(gp.Equation([[right, direction, 1], [left, direction, -1]]))


@feature(1)
def rollers(draft, _):
    frame, lowest = draft.frame, 4 if draft.has("periodic_sides") else -1
    sides = frame.where(lambda x, h: np.isin(x, (0, WIDTH)) & (h > lowest))
    draft.supports.append(gp.Support(sides, ux=0, name="sides", axes=frame.support_axes))
    if frame.dimension == 3:
        draft.supports.append(gp.Support(frame.front_and_back, uy=0, name="faces"))


@feature(0.35, needs=["pit"])
def strut(draft, _):
    """It pushes the edge of the pit back, during one stage."""
    frame = draft.frame
    edge = frame.where(lambda x, h: (x == 8) & (h == HEIGHT))
    push = -1e-3 * frame.length
    draft.supports.append(
        gp.Support(edge, ux=push, name="strut", stages=["load"], axes=frame.support_axes)
    )


@feature(0.3, needs=["pit"], excludes=["strut"])
def shoring(draft, _):
    """A foundation against the pit's wall, during one stage. It only pushes."""
    frame = draft.frame
    wall, behind = frame.where(lambda x, h: (x == 8) & (h >= 6)), frame.where(lambda x, h: x < 8)
    modulus = 1e4 * frame.stress / frame.length
    draft.constraints.append(
        gp.Foundation(wall, modulus, tension=False, side=behind, name="shoring", stages=["load"])
    )


@feature(0.25, excludes=["refinement"])
def springs(draft, numbers):
    frame, stages = draft.frame, numbers.choice([None, ["load"], draft.stages_from("load")])
    corner = frame.where(lambda x, h: (x == 0) & (h == HEIGHT))
    stiffness = 2e3 * draft.force / frame.length
    draft.constraints.append(
        gp.Spring(corner, stiffness, direction=frame.vector(0, 1), stages=stages)
    )


@feature(0.2, excludes=["refinement"])
def passing_link(draft, numbers):
    """Two places in the ground sink alike, during one stage."""
    frame, up = draft.frame, draft.frame.vector(0, 1)
    first = frame.where(lambda x, h: (x == 4) & (h == 6))
    second = frame.where(lambda x, h: (x == 10) & (h == 4))
    stages = [numbers.choice(list(draft.stages))]
    draft.constraints.append(gp.Equation([[first, up, 1], [second, up, -1]], stages=stages))


# The main load, which a search for the limit load scales


def main_load_stages(draft):
    return None if draft.has("limit_load") else draft.stages_from("load")


def count_main_load(draft, along, upwards):
    if not draft.has("limit_load"):
        draft.final_load += np.array([along, upwards]) * draft.area(2, 6)


@feature(0.45, excludes=["axisymmetric"])
def footing(draft, numbers):
    """A rigid or a flexible one, which may be laid only when its load comes."""
    frame = draft.frame
    kind = numbers.choice([gp.RigidBody, gp.DistributingCoupling])
    kind = gp.DistributingCoupling if draft.has("solid") else kind  # its faces are on rollers
    stages = numbers.choice([None, draft.stages_from("load")])
    draft.references.append(gp.Reference("grip", frame.place(4, 9)))
    draft.constraints.append(kind(frame.where(under_footing), "grip", stages=stages))
    force = frame.vector(2, -40, draft.area(2, 6) * draft.force)
    draft.loads.append(gp.Force("grip", force, stages=main_load_stages(draft)))
    count_main_load(draft, 2, -40)


@feature(1, excludes=["footing"])
def strip_load(draft, _):
    frame = draft.frame
    traction = frame.vector(0, -40, frame.stress)
    draft.loads.append(
        gp.Traction(frame.where(under_footing), traction, stages=main_load_stages(draft))
    )
    count_main_load(draft, 0, -40)


@feature(1, needs=["limit_load"])
def held_load(draft, _):
    """It gives the loading stage something to do."""
    verge = draft.frame.where(lambda x, h: (h == HEIGHT) & (x <= 2))
    stages = draft.stages_from("load")
    draft.loads.append(gp.Pressure(verge, 5 * draft.frame.stress, held=True, stages=stages))
    draft.final_load += 0, -5 * draft.area(0, 2)
