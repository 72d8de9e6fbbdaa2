"""An extension of Griffe, which reads the docstrings: it leaves out what is private."""

from typing import Any

import griffe

# The members that stay compatible, of the classes that have others too. None means all that
# have a docstring.
_MEMBERS = {
    "Hyperelastic": ("energy", "volumetric_energy"),
    "Material": (
        "bulk", "shear", "isochoric", "symmetric", "hardens", "unbounded", "initial_state",
        "update", "elastic_stress", "elastic_strain", "elastic_tangent", "elastic_energy",
        "plastic_work", "hardening_left", "time_error", "weakened", "check",
    ),
    "Mesh": (
        "points", "blocks", "groups", "node_labels", "cell_labels", "dimension", "node_count",
        "cell_count", "cell_counts", "bounds", "measure", "centroids",
    ),
    "Model": ("replace",),
    "Result": None,
    "Simulation": None,
}  # fmt: skip


class PublicApi(griffe.Extension):
    def on_package(self, *, pkg: griffe.Module, **kwargs: Any) -> None:
        griffe.DataclassesExtension().on_package(pkg=pkg)  # it needs the fields that are hidden
        for name in pkg.exports:
            if (exported := pkg[name]).is_class:
                _prune(exported.final_target)


def _prune(cls: griffe.Class) -> None:
    if made := cls.members.get("__init__"):
        for name in [each.name for each in made.parameters if each.name.startswith("_")]:
            del made.parameters[name]
        for each in made.parameters:
            each.default = _plain(each.default)
    for name, member in list(cls.members.items()):
        if name != "__init__" and not _is_shown(cls, name, member):
            del cls.members[name]


def _plain(default: Any) -> Any:
    """A material's `parameter(...)` stands for its own default, or for none."""
    if not str(default).startswith("parameter("):
        return default
    return next((each.value for each in default.arguments if each.name == "default"), None)


def _is_shown(cls: griffe.Class, name: str, member: Any) -> bool:
    """Other classes show only those of their fields that have a docstring."""
    if name.startswith("_"):
        return False
    if cls.name in _MEMBERS:
        shown = _MEMBERS[cls.name]
        return member.has_docstring if shown is None else name in shown
    return member.is_attribute and "instance-attribute" in member.labels and member.has_docstring
