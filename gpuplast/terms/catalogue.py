"""All that a `[[constraint]]` can be: the relations between nodes, and what brings a term."""

from gpuplast.model.constraints import RELATION_TYPES, Constraint
from gpuplast.terms.foundation import Foundation

CONSTRAINT_TYPES: dict[str, type[Constraint]] = {
    **RELATION_TYPES,
    "foundation": Foundation,
}
"""By their `type` in a case file."""
