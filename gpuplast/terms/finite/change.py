"""What cells hand over at finite strain beside their stress, when their material changes."""

from collections.abc import Callable

from gpuplast.arrays import Array, HostArray
from gpuplast.assembly.layout import ElementBlock
from gpuplast.terms.body import Body
from gpuplast.terms.finite.kinematics import BIRTH_VOLUMES, FREE_VOLUMES, VOLUME_RATIO
from gpuplast.terms.finite.solid import FiniteSolid


def hand_over_shape(
    body: Body, old: ElementBlock, new: ElementBlock, goes_on: bool,
    taken: Callable[[Array], HostArray], put: Callable[[HostArray, Array], None],
    nodal: Array,
) -> HostArray:  # fmt: skip
    """Give the `new` block the shape to which its law refers. Returns the stress for that law.

    A law that `goes_on` keeps its Fp and its thermal strain. Any other starts from the present
    shape, thickness included. `taken` reads the cells in `old`, and `put` writes those in `new`.
    `nodal` is the accepted displacement.
    """
    solid = body.solid
    assert isinstance(solid, FiniteSolid)
    before, after = solid.histories[old], solid.histories[new]
    if not goes_on:
        put(taken(before[VOLUME_RATIO]), after[VOLUME_RATIO])
        for name in (BIRTH_VOLUMES, FREE_VOLUMES):
            put(taken(before[VOLUME_RATIO] * old.volumes), after[name])
        return taken(solid.unturned_stress(old, nodal))
    known = dict.fromkeys([BIRTH_VOLUMES, FREE_VOLUMES], old.volumes) | before
    if old in solid.eigenstrains:
        put(taken(solid.eigenstrains[old]), solid.eigenstrains[new])
    for name, values in after.items():
        put(taken(known[name]) if name in known else 0.0 * taken(old.volumes), values)
    return taken(solid.law_stress(old, nodal))
