"""Refusing the keywords, parameters and elements that cannot be run, all in one message."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from gpuplast import checks
from gpuplast.errors import InputError, log
from gpuplast.io.decks.audit.unused import unused_definitions
from gpuplast.io.decks.audit.vocabulary import ONLY_VALUES, PARAMETERS, UNREAD_KEYWORDS
from gpuplast.io.meshes.abaqus import vocabulary as of_meshes
from gpuplast.io.meshes.abaqus.cells import element_type
from gpuplast.io.meshes.abaqus.deck import Keyword

_KEYWORDS = (*PARAMETERS, *UNREAD_KEYWORDS)
_SOLVED = re.compile(
    r"C3D(4|6|10|15|27)H?|C3D10(M|MH|HS)|C3D8[RI]?H?|C3D20R?H?|T[23]D[23]|SPRING[12A]|DCOUP3D"
    r"|C(PE|PS|AX)([36]H?|4[RI]?H?|6MH?|8R?H?)"
)
_FORMERLY_UNREAD = ("SECTIONCONTROLS",)
_ONCE_UNKNOWN = ("SURFACEINTERACTION", "SURFACEBEHAVIOR", "FRICTION", "HYPERELASTIC")
_MOST_LISTED = 100


class Refusals:
    """All that cannot be run, gathered so that one message lists it."""

    def __init__(self) -> None:
        self._found: dict[str, None] = {}

    def __bool__(self) -> bool:
        return bool(self._found)

    def adopt_unsupported(self, other: "Refusals") -> None:
        """Take over what `other` finds unsupported. Its other complaints may follow from ours."""
        self._found |= {line: None for line in other._found if "not supported" in line}

    def add(self, keyword: Keyword, complaint: str, remedy: str = "") -> None:
        with self.gathering():
            raise keyword.error(complaint, remedy)

    @contextmanager
    def gathering(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self._found[error.message.removesuffix("Export the mesh again.").strip()] = None

    def raise_any(self) -> None:
        if lines := list(self._found):
            shown = lines[:_MOST_LISTED] + ["..."] * (len(lines) > _MOST_LISTED)
            raise InputError(
                f"the deck cannot be run, for {checks.counted(len(lines), 'reason')}. Change these "
                "lines, or use its mesh in a case file.\n  " + "\n  ".join(shown)
            )


def audit(keywords: list[Keyword], is_strict: bool, refusals: Refusals) -> None:
    """Refuse what cannot run, and spell out the keywords and parameters that are cut short."""
    unused = unused_definitions(keywords)
    for keyword in keywords:
        if keyword in unused and (names := of_meshes.completions(keyword.name, _ONCE_UNKNOWN)):
            keyword.name = names[0]  # its parameters stay as the digests of stored runs have them
            keyword.pass_over()
            continue
        if keyword in unused or (keyword.name in _FORMERLY_UNREAD and not is_strict):
            with (complaints := Refusals()).gathering():
                _audit_keyword(keyword, is_strict, complaints)
            if complaints:
                keyword.pass_over()
            continue
        with refusals.gathering():
            if keyword.name == "ELEMENT" and not _SOLVED.fullmatch(
                name := element_type(keyword).name
            ):
                raise keyword.error(f"elements of type {name} are not supported", "")
            if keyword.name not in of_meshes.PARAMETERS:
                _audit_keyword(keyword, is_strict, refusals)


def number(keyword: Keyword, row: list[str], place: int, default: float | None = 0.0) -> float:
    """The field of a data line. With no `default`, it must be given."""
    word = row[place] if place < len(row) else ""
    if not word and default is not None:
        return default
    if (
        not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d{1,3})?", word, re.ASCII)
        or not abs(value := float(word.lower().replace("d", "e"))) < 1e100
    ):
        raise keyword.error_in(row, f"{word[:30]!r} stands where a number belongs", "Correct it.")
    if len(word) > 20 and "e" in word[19:].lower():
        log.warning(
            "%s", keyword.error(f"ccx would cut {word} to 20 characters; it is read whole", "")
        )
    return value


def directions_of(keyword: Keyword, row: list[str], place: int) -> range:
    """The directions, counted from 0, between the one in that field and any in the next."""
    first = number(keyword, row, place, None)
    last = number(keyword, row, place + 1) or first
    if not 1 <= first <= last <= 6 or first % 1 or last % 1:
        given = f"direction {first:g}" + f" to {last:g}" * (last != first)
        remedy = "Give the first and the last, from 1 to 6."
        if 11 in (first, last):
            remedy = "A static step takes its temperatures from *TEMPERATURE."
        raise keyword.error_in(row, f"{given} is not supported", remedy)
    return range(int(first) - 1, int(last))


def _audit_keyword(keyword: Keyword, is_strict: bool, refusals: Refusals) -> None:
    found = of_meshes.completions(keyword.name, _KEYWORDS)
    if len(found) != 1:
        raise keyword.error(f"*{keyword.as_written(keyword.name)} is not supported", "")
    keyword.name = found[0]
    if keyword.name not in PARAMETERS:
        return
    parameters, names = PARAMETERS[keyword.name].split(), dict[str, str]()
    for word in keyword.options:
        found = of_meshes.completions(word, parameters)
        if len(found) != 1:
            refusals.add(
                keyword, f"{keyword.title} with {keyword.as_written(word)} is not supported"
            )
        elif is_strict and found[0] in names.values():
            refusals.add(keyword, f"{of_meshes.spelt(found[0])} is given twice", "Keep one.")
        else:
            names[word] = found[0]
    keyword.options.rename(names)
    for (name, parameter), value in ONLY_VALUES.items():
        if name == keyword.name:
            try:
                keyword.choice(parameter, [value])
            except InputError:  # to advise that value would be to advise another model
                given = f"{of_meshes.spelt(parameter)}={keyword.options[parameter][:30]}"
                refusals.add(
                    keyword, f"{keyword.title} with {given} is not supported, only {value}"
                )
