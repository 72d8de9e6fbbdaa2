"""A convex, elastic material whose tangent is stiffer than its initial one."""

from dataclasses import dataclass

import gpuplast as gp
from gpuplast import voigt


@dataclass(frozen=True, kw_only=True)
class Stiffening(gp.Material):
    """Beyond a von Mises stress of 100, shear is `ratio` times as stiff."""

    ratio: float = gp.parameter(above=0)

    def update(self, xp, strain, state):
        trial = self.elastic_stress(strain)
        mises = xp.maximum(voigt.mises(trial), 1e-9)
        beyond, deviator = mises > 100, voigt.deviator(trial)
        gain = beyond * (self.ratio - 1) * (1 - 100 / mises)

        def tangent():
            along = beyond * (self.ratio - 1) * 3 * self.shear * 100 / mises**3
            rank_one = voigt.outer(along * deviator, deviator)
            return voigt.add_isotropic(rank_one, self.bulk, self.shear * (1 + gain))

        return gp.Response(trial + gain * deviator, state, beyond, tangent)


def cantilever(ratio, linear):
    return gp.Model(
        gp.box_mesh([4, 1, 1], [24, 6, 6], "Q1"),
        Stiffening(young=2e5, poisson=0.3, ratio=ratio),
        gp.Support("x == 0", ux=0, uy=0, uz=0),
        gp.Traction("x == 4", [600, -20, 0]),
        steps=gp.Steps(count=2),
        solver=gp.Solver(linear=linear),
        formulation="b-bar",
    )
