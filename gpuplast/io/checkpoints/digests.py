"""Digests of the parts of a model, as the user gave them.

They leave out defaults, and name a kind of thing by its `type` in a case file, never by one of our
classes. So they hold on other machines and in later versions.
"""

import hashlib
import json
import numbers
from collections.abc import Collection
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray, chunks
from gpuplast.formula import coordinates
from gpuplast.materials.catalogue import material_type_of
from gpuplast.mesh import Mesh
from gpuplast.mesh.selection import find_group
from gpuplast.model.conditions import LOAD_TYPES
from gpuplast.terms.catalogue import CONSTRAINT_TYPES

_TYPE_NAMES = {
    kind: name for types in (LOAD_TYPES, CONSTRAINT_TYPES) for name, kind in types.items()
}
_SELECTIONS = ("on", "to", "region", "side", "seepage_face", "sealed_face", "remove", "add")


class Digests:
    """Digests of values that belong to one mesh. A group counts by its content, not its name."""

    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        self._groups: dict[int, str] = {}

    def of(self, value: Any, without: Collection[str] = ()) -> str:
        """The digest of a value. `without` names fields of a dataclass that do not count."""
        return text_digest(json.dumps(self._plain(value, without)))

    def _plain(self, value: Any, without: Collection[str] = ()) -> Any:
        """The value in the terms of JSON."""
        if is_dataclass(value):
            given = {
                field.name: self._plain_field(field.name, getattr(value, field.name))
                for field in fields(value)
                if field.init
                and field.compare
                and field.name not in without
                and not is_default(getattr(value, field.name), field.default)
            }
            return [_type_name(type(value)), sorted(given.items())]
        if callable(value):  # single precision hides how each processor rounds
            with np.errstate(all="ignore"):
                at_nodes = value(*coordinates(self._mesh.points))
                return array_digest(np.asarray(at_nodes, dtype=np.float32))
        if isinstance(value, np.ndarray):
            return array_digest(value) if value.size > 3 else self._plain(value.tolist())
        if isinstance(value, list | tuple):
            return [self._plain(entry, without) for entry in value]
        if isinstance(value, dict):
            return sorted((key, self._plain(entry)) for key, entry in value.items())
        return float(value) if isinstance(value, numbers.Real) else "".join(str(value).split())

    def _plain_field(self, name: str, value: Any) -> Any:
        if name == "name":
            return value
        is_point = checks.is_list(value) and any(isinstance(x, numbers.Real) for x in value)
        if name in _SELECTIONS and not (name == "to" and is_point):  # a bar runs `to` a point
            return [self._selection(each) for each in checks.listed(value)]
        if name == "terms":  # of an equation
            return [[self._selection(on), self._plain(rest)] for on, *rest in value]
        return self._plain(value)

    def _selection(self, selection: Any) -> Any:
        if is_dataclass(selection) and not callable(selection):  # a seepage face with its keys
            return self._plain(selection)
        if (group := find_group(self._mesh, selection)) is None:
            return self._plain(selection)
        if id(group) not in self._groups:
            facets = group.facets[np.lexsort(group.facets.T)]
            members = np.sort(group.nodes), np.sort(group.cells), facets
            self._groups[id(group)] = "".join(map(array_digest, members)) + str(group.is_sided)
        return self._groups[id(group)]


def is_default(value: Any, default: Any) -> bool:
    return value is default or (isinstance(value, str | int | float | tuple) and value == default)


def array_digest(values: HostArray) -> str:
    """The digest of an array's values, whatever type they are stored in."""
    digest, flat = hashlib.sha256(), values.reshape(-1)
    for chunk in chunks(len(flat), 2**15):
        digest.update((flat[chunk] + 0).astype("<f8").data)  # adding 0 drops the sign of −0
    return digest.hexdigest()


def text_digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _type_name(kind: type) -> str:
    """A class of the user's own has no other name than its own."""
    is_ours = kind.__module__.partition(".")[0] == "gpuplast"
    return material_type_of(kind) or _TYPE_NAMES.get(kind, "" if is_ours else kind.__name__)
