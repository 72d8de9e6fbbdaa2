"""Holding a user's law to the protocol: what it may change, and what it must return."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.errors import InputError, log
from gpuplast.materials.base import Material, Response, State
from gpuplast.materials.kinds import is_built_in, sample_of, sample_strains
from gpuplast.materials.wrappers.base import Wrapper

_POINTS = 13  # unlike any count of components, so that swapped axes show


@dataclass(frozen=True, kw_only=True, eq=False)
class Shielded(Wrapper):
    """A law that writes into its strain or its old state, and is therefore given copies.

    Each Newton iteration starts from the same old state, so that must survive a trial.
    """

    def update(self, xp: Namespace, strain: Array, state: State) -> Response:
        return self.solid.update(xp, strain.copy(), _copied(state))


def held_to_protocol(law: Material, components: int) -> Material:
    """An evaluated law, shielded if it needs that. Raises if what it returns is malformed."""
    if is_built_in(law):
        return law
    strain = sample_strains(np.random.default_rng(0), components, _POINTS)
    try:
        sample = sample_of(law, _POINTS)._in_step(1.0)
        state = sample.initial_state(np, components, _POINTS)
        response = sample.update(np, strain.copy(), _copied(state))
    except Exception:  # it may be written for one back end, or refuse strains that it never has
        return law
    _check_response(type(law).__name__, response, strain, state)
    for array in (strain, *state.values()):
        array.flags.writeable = False
    try:
        sample.update(np, strain, MappingProxyType(state))  # type: ignore[arg-type]
    except Exception:
        return Shielded(young=law.young, poisson=law.poisson, solid=law)
    return law


def _copied(state: State) -> State:
    return {name: values.copy() for name, values in state.items()}


def _check_response(law: str, response: Any, strain: HostArray, state: State) -> None:
    start = f"the update of {law} returns"
    if not (hasattr(response, "stress") and isinstance(getattr(response, "state", 0), Mapping)):
        raise InputError(
            f"{start} no Response with a state. Return Response(stress, state, plastic), in which "
            "the state is a dict."
        )
    if np.shape(response.stress) != strain.shape:
        raise InputError(
            f"{start} a stress of shape {np.shape(response.stress)} for a strain of shape "
            f"{strain.shape}. Make them alike: (components, points)."
        )
    if missing := [repr(name) for name in state if name not in response.state]:
        raise InputError(
            f"{start} a state without {', '.join(missing)}. Return all that initial_state gives, "
            "even what has not changed."
        )
    if surplus := [repr(name) for name in response.state if name not in state]:
        log.warning(
            "The update of %s returns %s in its state, which is not kept for the next step. Add "
            "that to its initial_state.",
            law, ", ".join(surplus),
        )  # fmt: skip
