"""The main load, which a search for the limit load scales."""

import numpy as np

import gpuplast as gp
from tests.generators.models.draft import HEIGHT, feature


def under_footing(x, h):
    return (h == HEIGHT) & (x >= 2) & (x <= 6)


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
