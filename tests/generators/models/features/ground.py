"""Materials and water. There are few distinct constants, since each set costs a compilation."""

from dataclasses import replace

import gpuplast as gp
from tests.generators.models.draft import HEIGHT, WIDTH, feature
from tests.generators.models.features.analysis import SEVERAL_STAGES

WATER = ("seepage", "water_table", "pore_pressure_ratio")


def soil(frame, numbers, young, cohesion, unit_weight, **more):
    constants = {
        "young": young * frame.stress, "poisson": 0.3, "cohesion": cohesion * frame.stress,
        "friction_angle": 25, "unit_weight": unit_weight * frame.stress / frame.length,
        "permeability": numbers.uniform(1, 5) * 1e-6, **more,
    }  # fmt: skip
    if numbers.random() < 0.6:
        return gp.MohrCoulomb(**constants)
    return gp.DruckerPrager(match="inner", **constants)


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


@feature(0.15)
def graded(draft, _):
    """The first material grows stiffer with depth, and stronger to the right."""
    frame = draft.frame
    draft.materials[0] = replace(
        draft.materials[0],
        young=frame.field(lambda x, h: (5e4 - 3e3 * h) * frame.stress),
        cohesion=frame.field(lambda x, h: (15 + x / 4) * frame.stress),
    )


@feature(0.5, needs=["linear_cells"], excludes=["simplices", "axisymmetric", "new_material"])
def reduced_cells(draft, _):
    """The lowest row of cells has one point each, and hourglass control."""
    lowest = draft.frame.where(lambda x, h: h < 2)
    draft.options["elements"] = gp.Element(lowest, formulation="reduced")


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
