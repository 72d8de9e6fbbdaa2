"""A whole deck of Abaqus or CalculiX, as an ordinary model."""

import os
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gpuplast import checks
from gpuplast.arrays import rows_by_value
from gpuplast.errors import InputError, log, notices
from gpuplast.io.checkpoints.fingerprint import digest_as_read
from gpuplast.io.decks.audit import Refusals, audit
from gpuplast.io.decks.audit.unread import (
    mention_restart,
    refuse_misplaced,
    refuse_redefined,
    refuse_unread,
)
from gpuplast.io.decks.constraints import Constraints
from gpuplast.io.decks.contact import Contacts
from gpuplast.io.decks.digests import keyword_digests
from gpuplast.io.decks.element_changes import ElementChanges
from gpuplast.io.decks.freedoms import Freedoms
from gpuplast.io.decks.loads import Loads
from gpuplast.io.decks.nlgeom import Nlgeom, read_nlgeom
from gpuplast.io.decks.numbering import Numbering
from gpuplast.io.decks.requests import printed_sections
from gpuplast.io.decks.riks import read_analysis
from gpuplast.io.decks.schedule import Schedule
from gpuplast.io.decks.sections import Sections, read_sections
from gpuplast.io.decks.supports import NAMED, Supports
from gpuplast.io.decks.systems import warn_of_origin
from gpuplast.io.decks.temperatures import read_temperatures
from gpuplast.io.decks.wording import DeckWording
from gpuplast.io.meshes.abaqus.assembly import Assembly
from gpuplast.io.meshes.abaqus.deck import Keyword, read_deck
from gpuplast.io.text import decoded
from gpuplast.materials.norton import Norton
from gpuplast.mesh import Group
from gpuplast.model.model import Model
from gpuplast.model.rules import NO_FORMER_RULES, FormerRule, FormerRules
from gpuplast.model.settings import Steps
from gpuplast.model.source import DeckReading, DeckSource

_ONLY_ABAQUS = ("PART", "ASSEMBLY", "PREPRINT", "SECTIONCONTROLS")
_NOT_IN_PARTS = (
    "BOUNDARY", "CLOAD", "DLOAD", "DSLOAD", "STEP", "TEMPERATURE", "INITIALCONDITIONS", "TIE",
    "RIGIDBODY", "COUPLING", "DISTRIBUTINGCOUPLING", "EQUATION", "SPRING", "TRANSFORM",
    "CONTACTPAIR", "SURFACEINTERACTION", "CLEARANCE", "CYCLICSYMMETRYMODEL", "MODELCHANGE",
    "PRE-TENSIONSECTION",
)  # fmt: skip


@dataclass(frozen=True)
class Job:
    """A deck that has been read. Each step is a leg, and the load factor is the total time."""

    model: Model
    dialect: str
    schedule: Schedule
    numbering: Numbering
    freedoms: Freedoms
    sections: Sections


def read_job(
    path: Path, small_strain: bool = False, dialect: str | None = None,
    former_rules: FormerRules = NO_FORMER_RULES, is_searched: bool = False,
) -> Job:  # fmt: skip
    """Read a deck. With `is_searched`, its last step leaves the loads for a search to scale."""
    is_strict = FormerRule.DECK_LENIENCE not in former_rules
    keywords, refusals = read_deck(path, needs_all=True, is_strict=is_strict), Refusals()
    small_strain = small_strain or os.environ.get("GPUPLAST_SMALL_STRAIN") == "1"
    audit(keywords, is_strict, refusals)
    dialect = _dialect(keywords, dialect or os.environ.get("GPUPLAST_DIALECT"))
    nlgeom = read_nlgeom(keywords, dialect, small_strain, refusals)
    given = keywords, DeckReading(path, dialect, small_strain, is_searched), nlgeom, former_rules
    if is_strict:
        refuse_misplaced(keywords, dialect, refusals)
    if refusals:  # so that one message lists all
        deeper = Refusals()
        with suppress(InputError):
            _job(*given, deeper, only_looks=True)
        refusals.adopt_unsupported(deeper)
        refusals.raise_any()
    return _job(*given, refusals, only_looks=False)


def _job(
    keywords: list[Keyword], reading: DeckReading, nlgeom: Nlgeom, former_rules: FormerRules,
    refusals: Refusals, only_looks: bool,
) -> Job:  # fmt: skip
    path, dialect = reading.path, reading.dialect
    is_strict = FormerRule.DECK_LENIENCE not in former_rules
    assembly = Assembly(path, keywords, is_strict)
    for scope, within in assembly.scopes.items():
        if is_strict:
            refuse_redefined(within, refusals)
        for keyword in within if scope is not assembly.top else ():
            if keyword.name in _NOT_IN_PARTS or (is_strict and keyword.name == "MATERIAL"):
                refusals.add(keyword, f"{keyword.title} within a part is not supported")
    numbering = Numbering(path, assembly, dialect == "calculix", former_rules)
    if np.count_nonzero(numbering.cell_of_element >= 0) > numbering.mesh.cell_count:
        raise InputError(f"{path} has elements that lie on each other. Keep one of each pair.")
    sections = read_sections(assembly, numbering, dialect, nlgeom.is_on, refusals)
    formulations = sections.formulations
    freedoms = Freedoms(numbering, formulations, dialect)
    constraints = Constraints(assembly, numbering, freedoms, dialect, refusals)
    has_contact = any(keyword.name == "CONTACTPAIR" for keyword in keywords)
    is_linear = not (
        nlgeom.is_asked or has_contact or any(each.can_yield for each in sections.materials)
    )
    creeps = any(isinstance(each, Norton) for each in sections.materials)
    heeded = [each for each in assembly.scopes[assembly.top] if not each.is_passed_over]
    schedule = Schedule(heeded, is_linear, is_strict, creeps, reading.is_searched)
    changes = ElementChanges(numbering, schedule, refusals)
    contacts = Contacts(numbering, schedule, dialect, refusals)
    stage_starts = {*changes.by_step, *contacts.changing_steps, *[0] * schedule.is_searched}
    supports = Supports(numbering, freedoms, schedule, dialect, refusals, stage_starts)
    loads = Loads(
        numbering, freedoms, schedule, sections.densities, dialect, refusals, constraints.sectors
    )
    temperatures, initial = read_temperatures(numbering, schedule, dialect, refusals, sections)
    analysis = read_analysis(schedule, supports, refusals)
    refusals.raise_any()
    if only_looks:
        raise InputError("it is refused already")
    if nlgeom.is_dropped:
        log.warning("The deck asks for NLGEOM, and is run without it.")

    mesh, held = numbering.mesh, supports.resolved()
    applied = loads.resolved(sections.options["quadrature"], formulations)
    if is_strict:
        refuse_unread(keywords, refusals)
        refusals.raise_any()
    mention_restart(keywords)
    for keyword in keywords if dialect == "calculix" else ():
        if keyword.name == "EQUATION":
            numbering.warn_of_sorted_sets(keyword)
        elif keyword.name == "ORIENTATION" and keyword.has_been_read:
            warn_of_origin(keyword)
    groups = {**formulations.mesh.groups, **constraints.groups, **supports.groups, **loads.groups}
    printed, of_printed = printed_sections(numbering, schedule)
    groups |= changes.groups | contacts.groups | of_printed
    for place, cells in rows_by_value(sections.of_cell):
        groups[sections.materials[place].region] = Group(mesh.nodes_of(cells), cells)
    model = Model(
        replace(mesh, groups=groups),
        sections.materials,
        held,
        [*applied, *(load for load, _ in temperatures)],
        references=freedoms.references,
        constraints=constraints.listed,
        contacts=contacts.resolved(supports.first_steps),
        sections=printed,
        analysis=analysis,
        stages=[
            replace(stage, **changes.by_step.get(first, {}))
            for stage, first in zip(supports.stages, supports.first_steps, strict=False)
        ],
        steps=Steps(schedule.times, 1, _incrementation=schedule.incrementation),
        initial_temperature=initial,
        allow_touching=True,  # as the deck's own solver would
        watch_rotation=nlgeom.is_dropped,
        title=_heading(keywords),
        _former_rules=former_rules,
        **sections.options,
    )
    model_data, by_step = keyword_digests(keywords, dialect, nlgeom.is_on)
    steps, parts = tuple(enumerate(by_step)), (*model.supports, *model.loads, *model.constraints)
    reading = reading._replace(path=path.absolute(), model=model)
    load_places = [*loads.places, *(place for _, place in temperatures)]
    by_name = constraints.places | contacts.places
    wording = DeckWording.of(path, keywords, sections, supports.places, load_places, by_name)
    source = DeckSource(model_data, steps, digest_as_read(model), parts, reading, wording)
    model = model.replace(_source=source)
    return Job(model, dialect, schedule, numbering, freedoms, sections)


def _dialect(keywords: list[Keyword], given: str | None) -> str:
    if given:
        return checks.choice(given, "dialect", ("abaqus", "calculix"))
    sign = next(filter(None, map(_sign_of_abaqus, keywords)), None)
    notices.warning(
        "Reading the deck as %s. To change that, give --dialect or set GPUPLAST_DIALECT.",
        f"Abaqus would, since it has {sign}" if sign else "CalculiX would",
    )
    return "abaqus" if sign else "calculix"


def _sign_of_abaqus(keyword: Keyword) -> str | None:
    if keyword.name in _ONLY_ABAQUS:
        return keyword.title
    if keyword.name == "BOUNDARY":
        return next((w for _, row in keyword.lines() for w in row[1:2] if w.upper() in NAMED), None)
    return None


def _heading(keywords: list[Keyword]) -> str:
    spans = [span for keyword in keywords if keyword.name == "HEADING" for span in keyword.spans]
    lines = (line.strip() for s, a, b in spans for line in decoded(s.data[a:b], s.path).split("\n"))
    return next(filter(None, lines), "")
