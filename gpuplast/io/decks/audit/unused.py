"""Finding the materials and amplitudes that nothing names. Abaqus/CAE writes those too."""

from collections.abc import Sequence

from gpuplast.io.decks.audit.vocabulary import MATERIAL_BEHAVIOURS
from gpuplast.io.meshes.abaqus.deck import Keyword
from gpuplast.io.meshes.abaqus.vocabulary import completions

_DEFINITIONS = ("MATERIAL", "AMPLITUDE")  # each is named by a parameter that is spelt as it is


def unused_definitions(keywords: Sequence[Keyword]) -> set[Keyword]:
    """The keywords of all such definitions. Any keyword or parameter may still be cut short."""
    used = {
        (kind, value.upper())
        for keyword in keywords
        for parameter, value in keyword.options.items()
        for kind in completions(parameter, _DEFINITIONS)
    }
    unused, is_in_unused_material = set(), False
    for keyword in keywords:
        if kinds := completions(keyword.name, _DEFINITIONS):
            names = [value for key, value in keyword.options.items() if "NAME".startswith(key)]
            is_unused = len(names) == 1 and (kinds[0], names[0].upper()) not in used
            is_in_unused_material = is_unused and kinds[0] == "MATERIAL"
        else:
            is_in_unused_material &= bool(completions(keyword.name, MATERIAL_BEHAVIOURS))
            is_unused = is_in_unused_material
        if is_unused:
            unused.add(keyword)
    return unused
