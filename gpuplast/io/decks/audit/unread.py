"""Refusing what a deck says and its model would not heed: the unread, and the misplaced."""

from collections.abc import Sequence

from gpuplast.errors import InputError, notices
from gpuplast.io.decks.audit import Refusals
from gpuplast.io.decks.audit.vocabulary import UNREAD_FIELDS, UNREAD_KEYWORDS, UNREAD_PARAMETERS
from gpuplast.io.meshes.abaqus.deck import Keyword
from gpuplast.io.meshes.abaqus.vocabulary import GENERATORS, spelt

_READ_FIRST_BY_CALCULIX = (
    "NODE", "ELEMENT", "MATERIAL", "ELASTIC", "PLASTIC", "CYCLICHARDENING", "DENSITY", "EXPANSION",
    "ORIENTATION", "TRANSFORM", "TIE", "COUPLING", "KINEMATIC", "DISTRIBUTING", "INITIALCONDITIONS",
    "CREEP", "HYPERELASTIC",
)  # fmt: skip
_MODEL_DATA = (
    *_READ_FIRST_BY_CALCULIX, "SOLIDSECTION", "SECTIONCONTROLS", "EQUATION", "RIGIDBODY", "SPRING",
    "DISTRIBUTINGCOUPLING", "CYCLICSYMMETRYMODEL", "SYSTEM", "PART", "ASSEMBLY", "INSTANCE",
    "CONTACTPAIR", "SURFACEINTERACTION", "CLEARANCE", "PRE-TENSIONSECTION",
)  # fmt: skip
_HISTORY_DATA = (
    "STATIC", "VISCO", "NOANALYSIS", "CLOAD", "DLOAD", "DSLOAD", "TEMPERATURE", "MODELCHANGE",
    "CHANGEFRICTION", "CHANGESURFACEBEHAVIOR", "CONTACTINTERFERENCE",
)  # fmt: skip
_NAMED_TABLES = ("AMPLITUDE", "TIMEPOINTS", "ORIENTATION", "SECTIONCONTROLS")


def refuse_misplaced(keywords: Sequence[Keyword], dialect: str, refusals: Refusals) -> None:
    """Refuse model data from the first *STEP on, and history data outside of a step.

    CalculiX reads some model data first, wherever they stand. They pass in the first step and
    after the last, where they cannot have been meant for only some steps.
    """
    step_count = sum(keyword.name == "STEP" for keyword in keywords)
    begun, is_inside = 0, False
    for keyword in keywords:
        if keyword.name in ("STEP", "ENDSTEP"):
            is_inside = keyword.name == "STEP"
            begun += is_inside
        elif keyword.name in _HISTORY_DATA and not is_inside:
            remedy = "Put it between *STEP and *END STEP."
            refusals.add(keyword, f"{keyword.title} is out of place", remedy)
        elif keyword.name in _MODEL_DATA and begun:
            is_for_all = begun == (1 if is_inside else step_count)
            is_read_first = dialect == "calculix" and keyword.name in _READ_FIRST_BY_CALCULIX
            if not (is_for_all and is_read_first):
                complaint = f"{keyword.title} is model data, which hold in every step"
                refusals.add(keyword, complaint, "Move it before the first *STEP.")


def refuse_redefined(keywords: Sequence[Keyword], refusals: Refusals) -> None:
    """Refuse a second table of one name among these keywords, unless it repeats the first."""
    contents: dict[tuple[str, str], Keyword] = {}
    for keyword in (each for each in keywords if each.name in _NAMED_TABLES):
        first = contents.setdefault((keyword.name, keyword.option("NAME").upper()), keyword)
        if first is not keyword and _content(first) != _content(keyword):
            refusals.add(keyword, f"the {first.place} has this name already", "Rename one.")


def refuse_unread(keywords: Sequence[Keyword], refusals: Refusals) -> None:
    """Refuse each parameter and field that was not read, unless the vocabulary has a reason."""
    _pass_over_the_unused(keywords)
    for keyword in keywords:
        if keyword.is_passed_over or keyword.name in UNREAD_KEYWORDS or keyword.name in GENERATORS:
            continue  # a generator with parameters or data has been refused
        for name in keyword.options.unread():
            if (keyword.name, name) not in UNREAD_PARAMETERS:
                given = f"{spelt(name)}={keyword.options[name][:30]}".removesuffix("=")
                complaint = f"{keyword.title} with {given} is not supported here"
                refusals.add(keyword, complaint, "Remove that parameter.")
        harmless = UNREAD_FIELDS.get(keyword.name, ((), ""))[0]
        if left := next((f for f in keyword.unread_fields() if f.place not in harmless), None):
            what = f"field {left.place + 1}" if left.place else "the line"
            with refusals.gathering():
                raise InputError(
                    f"{left.source.path}, line {left.line}: {what}, {left.word[:30]!r}, would have "
                    f"no effect under this {keyword.title}. Remove it, or add the keyword that it "
                    "belongs to."
                )


def mention_restart(keywords: Sequence[Keyword]) -> None:
    for keyword in keywords:
        if keyword.name == "RESTART" and keyword.options.get("FREQUENCY") != "0":
            notices.warning(
                "%s writes no restart file. gpuplast run keeps a checkpoint instead, from which "
                "--resume goes on, also into steps that are added.",
                keyword.place,
            )
            return


def _pass_over_the_unused(keywords: Sequence[Keyword]) -> None:
    """Pass over the keywords that no reader has opened, where the deck gives a reason for that."""
    names = {keyword.name for keyword in keywords}
    opening = next(place for place, keyword in enumerate(keywords) if keyword.name == "STEP")
    is_renewed = _renews(keywords[opening:])
    for place, keyword in enumerate(keywords):
        if not keyword.has_been_read and (
            # Nothing names them.
            keyword.name in ("ORIENTATION", "SECTIONCONTROLS")
            # No temperature ever changes.
            or (keyword.name in ("EXPANSION", "INITIALCONDITIONS") and "TEMPERATURE" not in names)
            # Nothing is solved.
            or (keyword.name in ("STATIC", "VISCO") and "NOANALYSIS" in names)
            # The first step has removed them.
            or (keyword.name == "BOUNDARY" and place < opening and is_renewed)
        ):
            keyword.pass_over()


def _renews(steps: Sequence[Keyword]) -> bool:
    """Whether the first of these steps has a *BOUNDARY with OP=NEW."""
    for keyword in steps:
        if keyword.name == "ENDSTEP":
            break
        if keyword.name == "BOUNDARY" and keyword.choice("OP", ("MOD", "NEW")) == "NEW":
            return True
    return False


def _content(keyword: Keyword) -> object:
    options = {name: value.upper() for name, value in keyword.options.items()}
    return options, [fields for _, fields in keyword.lines()]
