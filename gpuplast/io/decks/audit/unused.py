"""Finding the materials, amplitudes and interactions that nothing names, as Abaqus/CAE writes."""

from collections.abc import Sequence

from gpuplast.io.decks.audit.vocabulary import INTERACTION_PROPERTIES, MATERIAL_BEHAVIOURS
from gpuplast.io.meshes.abaqus.deck import Keyword
from gpuplast.io.meshes.abaqus.vocabulary import completions

_NAMED_BY = {"MATERIAL": "MATERIAL", "AMPLITUDE": "AMPLITUDE", "SURFACEINTERACTION": "INTERACTION"}
_FOLLOWERS = {"MATERIAL": MATERIAL_BEHAVIOURS, "SURFACEINTERACTION": INTERACTION_PROPERTIES}


def unused_definitions(keywords: Sequence[Keyword]) -> set[Keyword]:
    """The keywords of all such definitions. Any keyword or parameter may still be cut short."""
    parameters, definitions = list(_NAMED_BY.values()), list(_NAMED_BY)
    used = {
        (kind, value.upper())
        for keyword in keywords
        for parameter, value in keyword.options.items()
        for kind in completions(parameter, parameters)
    }
    unused, followers = set(), tuple[str, ...]()  # those that would belong to an unused one
    for keyword in keywords:
        if keyword.name != "SURFACE" and (kinds := completions(keyword.name, definitions)):
            names = [value for key, value in keyword.options.items() if "NAME".startswith(key)]
            is_unused = len(names) == 1 and (_NAMED_BY[kinds[0]], names[0].upper()) not in used
            followers = _FOLLOWERS.get(kinds[0], ()) if is_unused else ()
        else:
            is_unused = bool(completions(keyword.name, followers))
            followers = followers if is_unused else ()
        if is_unused:
            unused.add(keyword)
    return unused
