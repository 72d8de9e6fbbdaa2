"""An extension of Griffe, which reads the docstrings: it leaves out what is private."""

from typing import Any

import griffe

# The members that stay compatible, of the classes that have others too. None means all.
_MEMBERS = {
    "Hyperelastic": ("energy", "volumetric_energy"),
    "Material": (
        "bulk", "shear", "symmetric", "hardens", "unbounded", "initial_state", "update",
        "elastic_stress", "elastic_strain", "elastic_tangent", "elastic_energy", "plastic_work",
        "hardening_left", "time_error", "weakened", "check",
    ),
    "Mesh": (
        "points", "blocks", "groups", "node_labels", "cell_labels", "dimension", "node_count",
        "cell_count", "cell_counts", "bounds", "measure", "centroids",
    ),
    "Result": None,
    "Simulation": None,
}  # fmt: skip


class PublicApi(griffe.Extension):
    def on_class(self, *, cls: griffe.Class, **kwargs: Any) -> None:
        if made := cls.members.get("__init__"):
            for name in [each.name for each in made.parameters if each.name.startswith("_")]:
                del made.parameters[name]
            made.docstring = None
        for name, member in list(cls.members.items()):
            if name != "__init__" and not _is_shown(cls, name, member):
                member.public = False


def _is_shown(cls: griffe.Class, name: str, member: Any) -> bool:
    """Other classes show only those of their fields that have a docstring."""
    if name.startswith("_"):
        return False
    if cls.name in _MEMBERS:
        return _MEMBERS[cls.name] is None or name in _MEMBERS[cls.name]
    is_field = member.is_attribute and "instance-attribute" in member.labels
    return (is_field or name == "replace") and member.has_docstring
