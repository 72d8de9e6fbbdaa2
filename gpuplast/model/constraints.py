"""Ties, couplings, equations and springs. Their fields are the keys of a case file."""

from gpuplast.model.couplings import DistributingCoupling, KinematicCoupling, RigidBody
from gpuplast.model.equations import Equation, Spring, Terms
from gpuplast.model.joints.bolt import Bolt
from gpuplast.model.relations import Constraint, Relation, RelationConstraint
from gpuplast.model.ties import Tie

__all__ = [
    "RELATION_TYPES", "Bolt", "Constraint", "DistributingCoupling", "Equation",
    "KinematicCoupling", "Relation", "RelationConstraint", "RigidBody", "Spring", "Terms", "Tie",
]  # fmt: skip

RELATION_TYPES: dict[str, type[Constraint]] = {
    "tie": Tie,
    "rigid-body": RigidBody,
    "kinematic": KinematicCoupling,
    "distributing": DistributingCoupling,
    "equation": Equation,
    "spring": Spring,
    "bolt": Bolt,
}
"""By their `type` in a case file."""
