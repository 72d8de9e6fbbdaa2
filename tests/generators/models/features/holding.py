"""What holds the ground: supports, foundations, springs and equations."""

import numpy as np

import gpuplast as gp
from tests.generators.models.draft import HEIGHT, WIDTH, feature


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
