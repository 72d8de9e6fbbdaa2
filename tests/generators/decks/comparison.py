"""Running a deck through both programs, and judging their files."""

import contextlib
import io
import itertools
import math
import os
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

from gpuplast.cli import ccx
from tests.generators.decks.generator import without
from tests.generators.decks.registry import DIFFERENCES, difference, quirk
from tests.generators.decks.tables import read_tables

quirk("nodal_stress", "ccx averages across materials, and extrapolates to nodes in its own way")
quirk("radial_forces", "ccx's radial RF in a ring leaves out the share of the hoop stress")
difference("nodal_c3d8", "ccx extrapolates to the nodes of C3D8 with weights of four digits")

CCX = os.environ.get("CCX", "ccx")
_TOLERANCE = 3e-5  # the .frd has six digits
_RECOVERED = ("frd STRESS", "frd TOSTRAIN", "frd PE")
_UNEVEN = {"two_materials", "plastic", "distort", "orientation", "springs", "heat", "tie", "nlgeom"}


class Verdict(NamedTuple):
    outcome: str  # agree, explained, differ, refused (by gpuplast) or skipped (as ccx fails)
    remark: str


def examine(deck, keep=None):
    """The verdict of `compare`, or else the known differences that explain a disagreement."""
    verdict = compare(deck, keep)
    suspects = [name for name in deck.used if name in DIFFERENCES]
    if verdict.outcome == "differ":
        for count in range(1, len(suspects) + 1):
            for names in itertools.combinations(suspects, count):
                if compare(without(deck, *names)).outcome == "agree":
                    return Verdict("explained", " and ".join(names))
    return verdict


def compare(deck, keep=None):
    """Run a deck. Unless the two agree, their files are copied to the folder `keep`."""
    with tempfile.TemporaryDirectory() as scratch:
        theirs, ours = Path(scratch, "ccx/job.inp"), Path(scratch, "gpuplast/job.inp")
        for job in (theirs, ours):
            job.parent.mkdir()
            job.write_text(deck.text)
        verdict = _run_ccx(theirs) or _run_gpuplast(ours) or _judge(deck, theirs, ours)
        if keep and verdict.outcome != "agree":
            shutil.copytree(scratch, keep, dirs_exist_ok=True)
        return verdict


def _run_ccx(job):
    """Returns a verdict only if ccx fails."""
    try:
        said = subprocess.run(
            [CCX, job.stem], cwd=job.parent, env=os.environ | {"OMP_NUM_THREADS": "1"},
            capture_output=True, text=True, errors="replace", timeout=120, check=False,
        ).stdout  # fmt: skip
    except subprocess.TimeoutExpired:
        return Verdict("skipped", "ccx took too long")
    job.with_name("log").write_text(said)
    if "*ERROR" in said or "Job finished" not in said:
        return Verdict("skipped", _error(said)[:120] or "ccx crashed")
    return None


def _run_gpuplast(job):
    """Returns a verdict only if gpuplast fails."""
    with contextlib.redirect_stdout(io.StringIO()) as said:
        status = ccx.main([str(job)])
    job.with_name("log").write_text(said.getvalue(), encoding="utf-8")
    if "the job was interrupted" in said.getvalue():
        raise KeyboardInterrupt
    return Verdict("refused", _error(said.getvalue())[-260:]) if status else None


def _error(said):
    return " ".join(said.partition("*ERROR")[2].split())


def _judge(deck, their_job, our_job):
    theirs = read_tables(their_job)
    if not theirs:
        return Verdict("skipped", "ccx wrote no results")
    tolerance = max([_TOLERANCE, *deck.tolerances])
    if deck.splits_strain:  # ccx does that in other ways, which differ by a ratio of volumes
        tolerance = max(tolerance, 3 * _sizes(theirs)["frd TOSTRAIN"])
    if not _is_recovery_alike(deck):
        theirs = {key: table for key, table in theirs.items() if key[0] not in _RECOVERED}
    ours = read_tables(our_job)
    if deck.element.startswith("CAX") and not deck.has("radial_forces"):
        if deck.turned_sets:  # which mix the radial force into both columns
            theirs = {key: table for key, table in theirs.items() if key[0] != "dat forces NALL"}
        theirs, ours = _without_radial_forces(theirs), _without_radial_forces(ours)
    gaps = largest_gaps(theirs, ours)
    if too_large := {name: each for name, each in gaps.items() if each[0] > tolerance}:
        sizes = "; ".join(f"{name} {gap:.1e}" for name, (gap, _) in too_large.items())
        return Verdict("differ", f"{sizes} | {next(iter(too_large.values()))[1]}")
    return Verdict("agree", f"{max(gap for gap, _ in gaps.values()):.1e}")


def _is_recovery_alike(deck):
    """Both take the same stresses to the nodes only in even meshes of linear elements."""
    is_even = deck.element in ("C3D8", "C3D8R", "C3D4") and not _UNEVEN.intersection(deck.used)
    if is_even and deck.element == "C3D8":
        is_even = deck.has("nodal_c3d8")
    return is_even or deck.has("nodal_stress")


def _without_radial_forces(tables):
    return {
        (name, time): {key: row[1:] for key, row in table.items()} if _is_force(name) else table
        for (name, time), table in tables.items()
    }


def _is_force(name):
    return "forc" in name.lower()


def largest_gaps(theirs, ours):
    """By name of table: the largest gap over the largest value of its kind, and where it is."""
    sizes, worst = _sizes(theirs), {}
    for (name, time), table in theirs.items():
        if (name, time) not in ours:
            worst[name] = math.inf, f"no table at time {time}"
            continue
        for key, wanted in table.items():
            found = ours[name, time].get(key)
            if found is None and name.startswith("frd"):
                continue  # ccx lists the nodes of springs too
            gap = _gap(wanted, found) / sizes[_kind(name)]
            if name not in worst or gap > worst[name][0]:
                worst[name] = gap, f"time {time}, at {key}: ccx {wanted}, ours {found}"
    return worst


def _gap(wanted, found):
    if found is None or len(found) != len(wanted) or math.isnan(sum(wanted) + sum(found)):
        return math.inf
    return max(abs(a - b) for a, b in zip(wanted, found, strict=True))


def _kind(name):
    """Forces at nodes and their totals have one scale."""
    if name.startswith("dat") and _is_force(name):
        return "dat force"
    return name


def _sizes(tables):
    sizes = {}
    for (name, _), table in tables.items():
        is_plastic_strain = "plastic" in name or name == "frd PE"
        least = 1e-4 if is_plastic_strain else 1e-3 if _is_force(name) else 1e-30
        largest = max((abs(value) for values in table.values() for value in values), default=0)
        sizes[_kind(name)] = max(sizes.get(_kind(name), least), largest)
    return sizes
