"""What cells hand over at finite strain beside their stress, when their material changes."""

from collections.abc import Callable

from gpuplast.arrays import Array, HostArray
from gpuplast.assembly.layout import ElementBlock
from gpuplast.terms.body import Body
from gpuplast.terms.finite.kinematics import BIRTH_VOLUMES, VOLUME_RATIO
from gpuplast.terms.finite.solid import FiniteSolid


def hand_over_shape(
    body: Body, old: ElementBlock, new: ElementBlock, goes_on: bool,
    taken: Callable[[Array], HostArray], put: Callable[[HostArray, Array], None],
) -> HostArray:  # fmt: skip
    """Give the `new` block the shape to which its law refers. Returns the stress for that law.

    A law that `goes_on` keeps its Fp. Any other starts from the present shape, as the block already
    has, but with the present thickness. `taken` reads the cells in `old`, and `put` writes `new`.
    """
    solid, nodal = body.solid, body.nodal(body.accepted.displacement)
    assert isinstance(solid, FiniteSolid)
    before, after = solid.histories[old], solid.histories[new]
    if not goes_on:
        put(taken(before[VOLUME_RATIO]), after[VOLUME_RATIO])
        put(taken(before[VOLUME_RATIO] * old.volumes), after[BIRTH_VOLUMES])
        return taken(solid.unturned_stress(old, nodal))
    known = {BIRTH_VOLUMES: old.volumes} | before
    for name, values in after.items():
        put(taken(known[name]) if name in known else 0.0 * taken(old.volumes), values)
    return taken(solid.law_stress(old, nodal))
