"""All that a `[[constraint]]` can be: the relations between nodes, and what brings a term."""

from gpuplast.model.constraints import RELATION_TYPES, Constraint

CONSTRAINT_TYPES: dict[str, type[Constraint]] = {
    **RELATION_TYPES,
}
"""By their `type` in a case file."""
