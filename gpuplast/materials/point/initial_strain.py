"""The strain that stands for an initial stress, by a law's own elasticity."""

import numpy as np

from gpuplast.arrays import HostArray, chunks
from gpuplast.materials.base import Material, State, state_at
from gpuplast.materials.hyperelastic import Hyperelastic
from gpuplast.materials.kinds import is_built_in
from gpuplast.materials.mixed.wrapper import with_own_pressure
from gpuplast.materials.wrappers.base import law_of

_POINTS = 2**15  # at a time


def strain_at_stress(
    material: Material, stress: HostArray, state: State | None = None
) -> HostArray:
    """The elastic strain at which a prepared material has that stress, by default when fresh.

    A built-in law knows it, unless it is hyperelastic. Any other is inverted by Newton's method,
    unless Hooke's law serves.
    Beyond the yield surface the result is that of the trial stress. Where that is not known, the
    law is loaded until it has hardened enough, and refuses a stress that it never reaches.
    """
    material = with_own_pressure(material)
    if is_built_in(material) and not isinstance(law_of(material), Hyperelastic):
        return np.asarray(material._strain_at(stress))
    from gpuplast.materials.point.inversion import inverted

    state = material.initial_state(np, *stress.shape) if state is None else state
    with np.errstate(all="ignore"):
        pieces = [
            inverted(material.at(chunk), stress[:, chunk].copy(), state_at(state, chunk))
            for chunk in chunks(stress.shape[1], _POINTS)
        ]
    return np.concatenate([stress[:, :0], *pieces], axis=1)
