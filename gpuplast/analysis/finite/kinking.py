"""Whether a pressure that pulls has let a part kink.

Such a pressure often stands for the pull of a grip. But it turns with its face, so it does not
straighten the part, and a hinge that yields may then fold far with no loss of stability.
"""

import math

import numpy as np

from gpuplast.errors import log
from gpuplast.terms.body import Body
from gpuplast.terms.following.at_points import PointLoads

_LEAST_TURN = math.radians(0.5)  # which makes about 1% of the pull a side force


def warn_of_kink(body: Body) -> bool:
    """Warn if most of the pull is on faces that have turned, and moved more aside than along it."""
    if not body.following or body.following.is_symmetric:  # a closed face has no end to swing
        return False
    nodal, totals = body.nodal(body.accepted.displacement), np.zeros(4)
    for part in body.following.parts:
        if isinstance(part.loads, PointLoads):
            first, present, motion = part.loads.pulls(nodal)
            sizes = np.linalg.norm(first, axis=0)
            first, present = first / sizes, present / np.linalg.norm(present, axis=0)
            turns = 2 * np.arcsin(np.minimum(np.linalg.norm(present - first, axis=0) / 2, 1))
            along = (motion * first).sum(axis=0)
            aside = np.linalg.norm(motion - along * first, axis=0)
            swung = sizes * ((turns > _LEAST_TURN) & (aside > abs(along)))
            totals += sizes.sum(), swung.sum(), swung @ turns, swung @ aside
    pull, swung, turn, aside = body.backend.ranks.reduce(totals).tolist()
    if swung > pull / 2:
        log.warning(
            "The part has kinked or bent aside: a face on which a pressure pulls has turned by "
            "%.2g degrees, and moved sideways by %.3g. At finite strain a pressure turns with its "
            "face, so it does not straighten the part as the pull of a grip would. For such a "
            "pull, give a force of fixed direction or a displacement instead.",
            math.degrees(turn / swung), aside / swung,
        )  # fmt: skip
    return bool(swung > pull / 2)
