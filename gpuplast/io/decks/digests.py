"""Digests of a deck's own keywords, by which a checkpoint tells whether the deck has changed.

Comments, output requests, and sets or amplitudes that nothing uses are left out. So are INC and the
minimum increment, which only draw warnings. The lists of keywords here are part of the checkpoint's
format: changing one strands stored runs.
"""

import hashlib
import json
from collections import defaultdict
from collections.abc import Iterator, Sequence

from gpuplast.io.meshes.abaqus.deck import Keyword
from gpuplast.io.text import decoded

_OF_ONE_STEP = (
    "STEP", "STATIC", "VISCO", "BOUNDARY", "CLOAD", "DLOAD", "DSLOAD", "TEMPERATURE", "MODELCHANGE",
    "CHANGEFRICTION", "CHANGESURFACEBEHAVIOR", "CONTACTINTERFERENCE",
)  # fmt: skip
_CHANGES, _CHANGED = ("CHANGEFRICTION", "CHANGESURFACEBEHAVIOR"), ("FRICTION", "SURFACEBEHAVIOR")
_NAMED_BY = {
    "NSET": "NSET", "ELSET": "ELSET", "SURFACE": "NAME", "AMPLITUDE": "NAME", "TIMEPOINTS": "NAME",
}  # fmt: skip
_IGNORED = (
    "HEADING", "PREPRINT", "RESTART", "CONTROLS", "ENDSTEP", "OUTPUT", "NODEOUTPUT",
    "ELEMENTOUTPUT", "ENERGYOUTPUT", "CONTACTOUTPUT", "NODEFILE", "ELFILE", "CONTACTFILE",
    "NODEPRINT", "ELPRINT", "CONTACTPRINT", "SECTIONPRINT", "PRINT", "MONITOR", "CONTACTCONTROLS",
)  # fmt: skip
_SCOPES = ("PART", "INSTANCE", "ASSEMBLY", "ENDPART", "ENDINSTANCE", "ENDASSEMBLY")
_WITHOUT_BLANKS = str.maketrans("", "", ' \t"')
_AT_COMMAS = str.maketrans("\n.", ",,")


def keyword_digests(
    keywords: Sequence[Keyword], dialect: str, is_finite: bool
) -> tuple[str, list[str]]:
    """The digest of all that holds for every step, and one for each step."""
    model_data, by_step = _Digest(dialect + " at finite strain" * is_finite), [_Digest("")]
    definitions: dict[str, _Digest] = defaultdict(lambda: _Digest(""))
    scope, previous = "", ""
    for keyword in keywords:
        is_change, previous = previous in _CHANGES and keyword.name in _CHANGED, keyword.name
        if keyword.name in _SCOPES:
            scope = keyword.name + keyword.options.get("NAME", "").upper()
        if keyword.name in _NAMED_BY:
            name = _words(keyword.options.get(_NAMED_BY[keyword.name], ""))[-1]
            definitions[name].add(keyword, scope)
        elif keyword.name in _OF_ONE_STEP or is_change:
            by_step[-1].add(keyword)
        elif keyword.name == "ENDSTEP":
            by_step.append(_Digest(""))
        elif keyword.name not in _IGNORED:
            model_data.add(keyword)
    steps = [step.with_definitions(definitions) for step in by_step[:-1]]
    return model_data.with_definitions(definitions), steps


class _Digest:
    """The digest of some keywords, and the words in them that may name a definition."""

    def __init__(self, start: str) -> None:
        self._hash = hashlib.sha256(start.encode())
        self._words: set[str] = set()

    def add(self, keyword: Keyword, scope: str = "") -> None:
        left_out = ("INPUT", "INC") if keyword.name == "STEP" else ("INPUT",)
        options = {
            key: text.upper() for key, text in keyword.options.items() if key not in left_out
        }
        self._hash.update(json.dumps([scope, keyword.name, options], sort_keys=True).encode())
        self._words.update(_words(",".join(options.values())))
        is_table = keyword.name in ("NODE", "ELEMENT")
        if is_table or (keyword.name in ("NSET", "ELSET") and not keyword.has_words()):
            for source, start, end in keyword.spans:
                self._hash.update(memoryview(source.data)[start:end])
            return
        lines = _data_lines(keyword)
        has_minimum = keyword.name in ("STATIC", "VISCO")
        for text in map(_without_minimum, lines) if has_minimum else lines:
            self._hash.update(text.encode())
            self._words.update(_words(text))

    def with_definitions(self, definitions: "dict[str, _Digest]") -> str:
        """The digest, joined with those of all sets, surfaces and amplitudes that it rests on."""
        used, found = set[str](), self._words & definitions.keys()
        while found:
            used |= found
            words = set[str]().union(*(definitions[name]._words for name in found))
            found = (words & definitions.keys()) - used
        parts = [self, *(definitions[name] for name in sorted(used))]
        return hashlib.sha256(b"".join(part._hash.digest() for part in parts)).hexdigest()


def _data_lines(keyword: Keyword) -> Iterator[str]:
    """A keyword's data between comments, in capitals, with no blanks and no empty lines."""
    for source, start, end in keyword.spans:
        text = decoded(source.data[start:end], source.path).upper().translate(_WITHOUT_BLANKS)
        if lines := text.split():
            yield "\n".join(lines) + "\n"


def _without_minimum(static: str) -> str:
    fields = static.rstrip("\n").split(",")
    return ",".join([*fields[:2], "", *fields[3:]]).rstrip(",") + "\n"


def _words(text: str) -> list[str]:
    """An instance's name and a dot may stand before the name of a set, so dots part words too."""
    return text.upper().translate(_WITHOUT_BLANKS).translate(_AT_COMMAS).split(",")
