"""Messages about a deck's model, put into the deck's own words.

The rest of the package speaks of a case file: of `support[2].uy`, of hex8 cells, and of keys.
Here an entry becomes its keyword and line, a cell its element type, and a sentence that advises a
key becomes what a deck's user can do instead. Where that is nothing, the sentence is left out.
So a remedy that names a key belongs in a sentence of its own.
"""

import re
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Self

import numpy as np

from gpuplast.formula import position
from gpuplast.io.decks.materials.tables import CONSTANTS
from gpuplast.io.decks.sections import Sections
from gpuplast.io.meshes.abaqus.deck import Keyword
from gpuplast.model.conditions import Moment
from gpuplast.model.model import Model
from gpuplast.model.nodes import AXES, TURNS

CASE_KEY = re.compile(
    r"\b(?:model|mesh|steps|water|initial)\.(?!inp\b)[a-z_]+"
    r"|\[\[?[a-z]+\]|\b(?<!\.)[a-z_]+ = (?:[\"\[]|true|false)"
    r"|\bquadrature\b|\bthis key\b"
)
"""What only a case file can have."""
_SETTING = re.compile(r"\b(?:analysis|solver|output)\.(?!inp\b)[a-z_]+|--backend")
_QUOTED = r"(?<!\w)'[^']*'(?!\w)"
_ENTRY = re.compile(
    r"\b(support|load|material|element|constraint|contact|reference|stage)\[(\d+)\]((?:\.\w+|\[\d+\])*)"
    rf"(?: {_QUOTED})?"
)
_LISTED = ("material", "support", "constraint", "contact", "load")
_CELL_TYPE = re.compile(r"\b(?:tri|quad|tet|wedge|hex)\d+\b")
_PHRASES = (
    (r"\b([Tt]he) tie '(\*[^']*)'", r"\1 \2"),
    (r"\bthe reference '(node \d+)[^']*'", r"\1"),
    (r"\bthe reference '(rigid body)[^']*'", r"the \1"),
    (r"\bin stage '(step \d+)', (?!no equilibrium)", r"in \1, "),
    (r"\bin stage '(step \d+)', ", ""),
    (r"Where one condition catches both faces[^.]*", "Give it two different surfaces"),
    (r" in '(?:loaded|held|constraint|contact|changed|section) set \d+'", ""),
    (r" in '(?:elements (\w+)[^']*|(material [^' ]+)[^']*)'", r" of \1\2"),
)
_WORDS = (
    (r"\bcell(s?)\b", r"element\1"),
    (r"\bfacet(s?)\b", r"face\1"),
    (r"\ba element", "an element"),
    (r"\bselection(s?)\b", r"set\1"),
    (r"\b([Aa]dd|with) a support\b", r"\1 a *BOUNDARY"),
    (r"\b(raise|lower) the tolerance\b", r"\1 its POSITION TOLERANCE"),
    (r"\bhardening_curve\b", "hardening curve"),
    (r"\bMesh the body again\b", "Check the order of the nodes, or mesh the body again"),
    (r"\beven in steps\b", "even in increments"),
    (r"\bAsk for more steps\b", "Lower the increments under *STATIC"),
)
_OTHER_TYPES = {
    '"incompatible"': {"C3D8RH?": "C3D8I or C3D20R", "(C..)4RH?": r"\g<1>8R"},
    '"mixed"': {r"(C3D|CPE|CAX)(\d+)[RI]?": r"\g<1>\g<2>H"},
    "quadrature": {"C3D6H?": "C3D15", "C3D20RH?": "C3D20", "(CP.)8RH?": r"\g<1>8"},
    "b-bar|mesh.element": {
        "C3D4H?": "C3D10", "C3D6H?": "C3D15", "C3D8": "C3D8I or C3D20R",
        "(CPE|CAX)3H?": r"\g<1>6", "(CPE|CAX)4": r"\g<1>8R",
    },
}  # fmt: skip
"""By what is advised for a case file: the element types at fault, and what to take instead."""


@dataclass(frozen=True)
class DeckWording:
    """What it takes to speak of a model as its deck does."""

    file: str
    element_types: Mapping[str, Sequence[str]]  # by the name of the cell type
    material_places: Sequence[str]
    support_places: Sequence[str]
    load_places: Sequence[str]
    named_places: Mapping[str, str]  # of contacts and bolts
    step_places: Sequence[str]

    @classmethod
    def of(
        cls, path: Path, keywords: Sequence[Keyword], sections: Sections,
        support_places: Sequence[str], load_places: Sequence[str], named_places: Mapping[str, str],
    ) -> Self:  # fmt: skip
        materials = {k.option("NAME").upper(): k.place for k in keywords if k.name == "MATERIAL"}
        places = [materials[name] for name in sections.names]
        steps = [each.place for each in keywords if each.name == "STEP"]
        others = support_places, load_places, named_places, steps
        return cls(path.name, sections.element_types, places, *others)

    def __call__(self, model: Model, message: str) -> str:
        """The message in the deck's words, unless a script has changed what the deck says."""
        if not _is_as_read(model):
            return message
        kept: list[str] = []  # names and places, which no rule may touch

        def keep(text: str) -> str:
            kept.append(text)
            return f"\0{len(kept) - 1}\0"

        for pattern, phrase in _PHRASES:
            message = re.sub(pattern, phrase, message)
        message = re.sub(r"^[a-z_.]+: ", lambda _: keep(f"{self.file}: "), message)
        message = _ENTRY.sub(lambda match: keep(self._entry(model, *match.groups())), message)
        message = re.sub(rf"{_QUOTED}|\*[A-Z ]+ at .+?, line \d+", lambda m: keep(m[0]), message)
        message = re.sub(
            r"beyond load factor (\S+) \(time \S+\)",
            lambda match: keep(self._time(model, match[1])),
            message,
        )
        swaps = self._swaps(message)
        sentences = (_advice(each, swaps) for each in re.split(r"(?<=\.) (?=[A-Z])", message))
        message = " ".join(filter(None, sentences)) or message
        message = _CELL_TYPE.sub(lambda match: self._types(match[0], swaps), message)
        for pattern, word in _WORDS:
            message = re.sub(pattern, word, message)
        return re.sub("\0(\\d+)\0", lambda match: kept[int(match[1])], message)

    def listing(self, model: Model, selections: Mapping[str, str]) -> list[str]:
        """What `check` found each entry to catch, as a line for each place in the deck."""
        directions: dict[tuple[str, str], set[int]] = {}
        entries = [(kind, k) for kind in _LISTED for k in range(len(getattr(model, f"{kind}s")))]
        for kind, index in entries:
            place, caught = self._entry(model, kind, str(index), ""), selections[f"{kind}[{index}]"]
            if kind == "material":
                place += f" ({model.materials[index].region})".replace("material ", "")
            elif kind == "load" and isinstance(moment := model.loads[index], Moment):
                caught = f"{caught.partition(',')[0]}, moment {position(np.ravel(moment.value))}"
            held = directions.setdefault((place, self(model, caught)), set())
            if kind == "support":
                values = (getattr(model.supports[index], key) for key in (*AXES, *TURNS))
                held |= {k for k, value in enumerate(values, 1) if value is not None}
        return [
            f"{place}: {caught}"
            + f", in direction{'s' * (len(held) > 1)} {', '.join(map(str, sorted(held)))}"
            * bool(held)
            for (place, caught), held in directions.items()
        ]

    def _entry(self, model: Model, kind: str, number: str, key: str) -> str:
        """The cards behind an entry of the model, such as `support[2].uy`."""
        index, keys = int(number), [f".{name}" for name in (*AXES, *TURNS)]
        if kind == "material":
            constant = CONSTANTS.get(key[1:].partition("[")[0])
            return self.material_places[index] + (f", {constant}" if constant else "")
        if kind == "constraint":
            name = model.constraints[index].name or self.file
            return self.named_places.get(name, name)
        if kind == "contact":
            surface = {".on": "the slave of ", ".to": "the master of "}.get(key, "")
            name = str(model.contacts[index].name)
            return f"{surface}{self.named_places[name]} ({name})"
        if kind == "support":
            direction = f", direction {keys.index(key) + 1}" if key in keys else ""
            return self.support_places[index] + direction
        if kind == "load":
            return self.load_places[index]
        return self.file

    def _time(self, model: Model, total_time: str) -> str:
        ends = list(model.steps.path or ())[1:-1]
        step = bisect_right(ends, float(total_time) * (1 + 1e-5))  # it has six digits
        return f"in step {step + 1} ({self.step_places[step]}) beyond total time {total_time}"

    def _swaps(self, message: str) -> dict[str, str]:
        """The element types that a message would have replaced, each with its replacement."""
        cell_types = _CELL_TYPE.findall(message) or self.element_types
        others = next((v for advice, v in _OTHER_TYPES.items() if re.search(advice, message)), {})
        return {
            name: match.expand(other)
            for cell_type in cell_types
            for name in self.element_types.get(cell_type, ())
            for pattern, other in others.items()
            if (match := re.fullmatch(pattern, name))
        }

    def _types(self, cell_type: str, swaps: Mapping[str, str]) -> str:
        names = self.element_types.get(cell_type, [cell_type])
        return " and ".join([name for name in names if name in swaps] or names)


def _advice(sentence: str, swaps: Mapping[str, str]) -> str:
    """A sentence as a deck's user can follow it. It is empty if there is no such way."""
    if not CASE_KEY.search(sentence):
        if setting := _SETTING.search(sentence):
            return f"{sentence} For that, use gpuplast run{' with --set' * ('.' in setting[0])}."
        return sentence
    if not (swaps and re.search("|".join(_OTHER_TYPES), sentence)):
        return ""
    listed = ", and ".join(f"{other} in place of {name}" for name, other in swaps.items())
    return f"{'Or use' if sentence.startswith('Or ') else 'Use'} {listed}."


def _is_as_read(model: Model) -> bool:
    """Whether the model differs from the reader's in no more than --set could change."""
    if not (model._source and (reading := model._source.reading)):
        return False
    return all(
        getattr(model, each.name) is getattr(reading.model, each.name)
        for each in fields(model)
        if each.name not in ("analysis", "solver", "output", "title")
        and not each.name.startswith("_")
    )
