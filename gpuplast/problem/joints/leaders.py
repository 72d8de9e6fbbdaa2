"""Which copy of a node the others follow, while an interface is shut.

A tie gives way where something else sets the node that follows. So if a support or a constraint
holds only one side of the interface, the copy on that side must lead.
"""

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.errors import InputError
from gpuplast.model.joints.weld import following
from gpuplast.model.nodes import Nodes
from gpuplast.model.relations import Relation
from gpuplast.problem.frames import PARALLEL, Frames


def with_held_leaders(
    nodes: Nodes, frames: Frames, relations: dict[str, Relation]
) -> dict[str, Relation]:
    """The relations of a stage, with each weld led by the copies that are held the most.

    `frames` has what the supports claim.
    """
    if not any(each.is_weld for each in relations.values()):
        return relations
    held = _held_directions(frames, relations)
    return {
        label: _led_by_held(nodes, each, held) if each.is_weld else each
        for label, each in relations.items()
    }


def _held_directions(frames: Frames, relations: dict[str, Relation]) -> HostArray:
    """For each row, a matrix (d, d) that spans the directions in which it is set without welds."""
    held = frames.axes.swapaxes(1, 2) @ frames.axes
    for each in relations.values():
        if each.is_weld or each.kind == "mean":  # a mean motion is eliminated where it can be
            continue
        if each.directions is None:
            held[each.rows] += np.eye(held.shape[1])
        else:
            np.add.at(held, each.rows, each.directions[:, :, None] * each.directions[:, None])
    return np.asarray(held)


def _led_by_held(nodes: Nodes, weld: Relation, held: HostArray) -> Relation:
    d = nodes.shape[1]
    leaders, classes = np.unique(weld.matrix[::d].indices // d, return_inverse=True)
    copies, classes = np.append(leaders, weld.rows), np.append(np.arange(len(leaders)), classes)
    order = np.lexsort((copies, -_direction_counts(held[copies]), classes))
    leaders = copies[order[classes[order].searchsorted(np.arange(len(leaders)))]]
    follows = copies != leaders[classes]
    rows, followed = copies[follows], leaders[classes[follows]]
    is_torn = _direction_counts(held[rows] + held[followed]) > _direction_counts(held[followed])
    if is_torn.any():
        raise InputError(
            "an interface is shut, but supports or constraints hold its two sides along different "
            f"directions at {nodes.listing(rows[is_torn])}. Let one of them select both sides "
            "there."
        )
    return following(nodes, rows, followed)


def _direction_counts(held: HostArray) -> HostArray:
    return np.asarray((np.linalg.eigvalsh(held) > PARALLEL**2).sum(axis=1))
