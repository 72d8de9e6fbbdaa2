"""NLGEOM: whether a deck is solved at finite strain. That holds for all of its steps, or none."""

from collections.abc import Sequence
from typing import NamedTuple

from gpuplast import checks
from gpuplast.errors import log
from gpuplast.io.decks.audit import Refusals
from gpuplast.io.decks.audit.unused import unused_definitions
from gpuplast.io.meshes.abaqus.deck import Keyword


class Nlgeom(NamedTuple):
    """Whether a deck asks for finite strain, and whether it gets it."""

    is_asked: bool
    is_on: bool

    @property
    def is_dropped(self) -> bool:
        return self.is_asked and not self.is_on


def read_nlgeom(
    keywords: Sequence[Keyword], dialect: str, small_strain: bool, refusals: Refusals
) -> Nlgeom:
    """What the deck says of NLGEOM. With `small_strain`, it stays off whatever that is."""
    steps = [keyword for keyword in keywords if keyword.name == "STEP"]
    rubbers = _rubbers_in_use(keywords, warns=dialect == "calculix" and not small_strain)
    is_on, by_step = bool(rubbers) and dialect == "calculix", list[bool]()
    for step in steps:
        if (given := _switch(step)) is not None:
            is_on = given or (is_on and dialect == "abaqus")  # there it stays on for good
        by_step.append(is_on)
    if small_strain:
        return Nlgeom(any(by_step) or bool(rubbers), False)
    for step in steps:
        if _switch(step) and step.options["NLGEOM"].upper() not in ("", "Y", "YES", "ON"):
            complaint = f"NLGEOM={step.options['NLGEOM'][:30]} is not supported"
            refusals.add(step, complaint, "Give YES or NO.")
    if not any(by_step):
        for rubber in rubbers if steps else ():
            remedy = "Add it to the first *STEP, or give --small-strain for the initial moduli."
            refusals.add(rubber, "*HYPERELASTIC needs NLGEOM", remedy)
        return Nlgeom(False, False)
    first = by_step.index(True)
    if not all(by_step[first:]):
        refusals.add(
            steps[by_step.index(False, first)],
            "NLGEOM=NO after a step with NLGEOM is not supported",
            "Remove it, or give --small-strain to run all steps without NLGEOM.",
        )
    elif first:
        log.warning(
            "%s is the first with NLGEOM, but it holds from the start here. So the results of "
            "the %s before differ from linear ones wherever the body has moved far.",
            steps[first].place, checks.counted(first, "step").removeprefix("1 "),
        )  # fmt: skip
    _refuse_turning_loads(keywords, refusals)
    return Nlgeom(True, True)


def _switch(step: Keyword) -> bool | None:
    """What a *STEP says of NLGEOM, if anything."""
    given = step.options.get("NLGEOM")
    return None if given is None else given.upper() not in ("N", "NO")


def _rubbers_in_use(keywords: Sequence[Keyword], warns: bool) -> list[Keyword]:
    """The *HYPERELASTIC of materials that a section names. In ccx, any other counts too."""
    rubbers = [keyword for keyword in keywords if keyword.name == "HYPERELASTIC"]
    unused = unused_definitions(keywords) if rubbers else set()
    is_silent = all(_switch(each) is None for each in keywords if each.name == "STEP")
    if warns and rubbers and is_silent and unused.issuperset(rubbers):
        log.warning(
            "%s would switch NLGEOM on in ccx, though no element has that material. Here it stays "
            "off. To have it, add NLGEOM to the first *STEP.",
            rubbers[0].place,
        )
    return [rubber for rubber in rubbers if rubber not in unused]


def _refuse_turning_loads(keywords: Sequence[Keyword], refusals: Refusals) -> None:
    """Only a pressure turns with the body. Forces and tractions keep their direction and size."""
    for keyword in keywords:
        options = {name: value.upper() for name, value in keyword.options.items()}
        if keyword.name == "CLOAD" and options.get("FOLLOWER", "NO") != "NO":
            remedy = "Remove FOLLOWER, and the load keeps its direction."
            refusals.add(keyword, "*CLOAD with FOLLOWER is not supported under NLGEOM", remedy)
        elif keyword.name in ("DLOAD", "DSLOAD") and _has_traction(keyword):
            is_dead = options.get("FOLLOWER") == "NO"
            if not (is_dead and options.get("CONSTANTRESULTANT") in ("", "YES")):
                refusals.add(
                    keyword,
                    "a TRVEC that turns or grows with its face is not supported under NLGEOM",
                    "Give FOLLOWER=NO and CONSTANT RESULTANT=YES.",
                )


def _has_traction(keyword: Keyword) -> bool:
    return any(word.upper().startswith("TRVEC") for _, row in keyword.lines() for word in row[1:2])
