"""The strain at which a law has a given stress, by Newton's method on the law itself."""

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.errors import InputError
from gpuplast.materials.base import Material, State, state_at
from gpuplast.materials.finite.laws import thinning
from gpuplast.materials.plane_stress import PlaneStress
from gpuplast.materials.point.control import follow, has_flowed
from gpuplast.materials.wrappers.base import law_of, wrappers_of

_AGREEMENT = 1e-9  # of a point's stress


def inverted(material: Material, stress: HostArray, state: State) -> HostArray:
    """The elastic strain at which a prepared material in that `state` has the `stress`."""
    unloaded = state.get("plastic_strain", 0 * stress)
    strain = unloaded + material.elastic_strain(stress)
    response = material.update(np, strain, state)
    is_beyond = has_flowed(state, response.state) | ~np.isfinite(response.stress).all(axis=0)
    is_done = _agree(response.stress, stress) | (is_beyond & _is_linear(material, stress.shape))
    strain = np.where(is_beyond & ~is_done, unloaded, strain)
    # Softening can meet a stress from beyond the peak as well, so the first search stays elastic.
    is_thin = any(isinstance(wrapper, PlaneStress) for wrapper in wrappers_of(material))
    by_stress = tuple(k != 2 or not is_thin for k in range(len(stress)))
    for may_flow in (False, True):
        if len(left := np.flatnonzero(~is_done)):
            given = stress[None, :, left], strain[:, left], state_at(state, left)
            found, (is_done[left],) = follow(material.at(left), by_stress, *given, may_flow)
            strain[:, left] = np.where(np.isfinite(found.stress[1]), found.strain[1], given[1])
    if not is_done.all():
        shown = ", ".join(f"{each:.6g}" for each in stress[:, is_done.argmin()])
        raise InputError(
            f"the material {type(law_of(material)).__name__} has no strain for the stress "
            f"({shown}). Give a stress within its yield surface, or raise its strength."
        )
    if is_thin:  # finite strain counts a plate's thickness from this strain
        strain[2] = thinning(np, material, strain, state)
    return np.asarray(strain - unloaded)


def _is_linear(material: Material, shape: tuple[int, ...]) -> HostArray:
    """Where `elastic_strain` undoes the law, in a slight compression that no law yields to."""
    strain = np.zeros(shape)
    strain[:4] = 1e-7 * np.array([-1.0, -1.1, -0.9, 0.1])[:, None]
    stress = material.elastic_stress(strain)
    state = material.initial_state(np, *shape)
    strain = state.get("plastic_strain", 0.0) + material.elastic_strain(stress)
    return _agree(material.update(np, strain, state).stress, stress)


def _agree(found: HostArray, wanted: HostArray) -> HostArray:
    return np.asarray(abs(found - wanted).max(axis=0) <= _AGREEMENT * abs(wanted).max(axis=0))
