"""Fitting a yield stress and two Chaboche terms to a cyclic curve, with many trials at once."""

import numpy as np
from scipy.optimize import least_squares

import gpuplast as gp

STRAINS = np.interp(np.linspace(0, 5, 251), range(6), [0, 0.004, -0.004, 0.01, -0.01, 0.01])[1:]
NAMES = ("yield_stress", "C1", "gamma1", "C2", "gamma2")


def steel(constants):
    yield_stress, *terms = constants
    backstresses = np.reshape(terms, (2, 2))
    return gp.VonMises(
        young=200_000, poisson=0.3, yield_stress=yield_stress, backstresses=backstresses
    )


def curves(sets):
    """The uniaxial stresses (sets, steps), from one call."""
    return gp.drive_point([steel(each) for each in sets], {"xx": STRAINS}).stress[..., 0]


def fit(measured, start):
    """The unknowns are the logarithms of the constants over their start, so those stay positive."""

    def misfit(logs):
        return curves([start * np.exp(logs)])[0] - measured

    def slopes(logs, step=1e-6):
        base, *nudged = curves(start * np.exp([logs, *(logs + step * np.eye(len(logs)))]))
        return np.transpose(nudged - base) / step

    return start * np.exp(least_squares(misfit, np.zeros(len(start)), slopes).x)


if __name__ == "__main__":
    # In place of a measurement: a known steel, with a scatter of 1 MPa.
    (measured,) = curves([[220, 60_000, 600, 6000, 40]])
    measured += np.random.default_rng(0).normal(size=len(STRAINS))
    for name, value in zip(NAMES, fit(measured, [300, 30_000, 300, 3000, 10]), strict=True):
        print(f"{name} = {value:.3g}")
