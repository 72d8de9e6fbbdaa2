"""Runs that release 0805fae began keep its rules. Each stored one depends on the rule it names.

`uninterrupted.csv` is the history that the release gave when left alone.
"""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

import gpuplast as gp
from gpuplast.cli import main
from gpuplast.io.case import read_under_rules
from gpuplast.io.checkpoints.checkpoint import stored_rules
from gpuplast.io.checkpoints.former_rules import under_rules
from gpuplast.io.results import recorder
from gpuplast.io.results.history import read_history
from gpuplast.model.rules import FormerRule
from tests.io.checkpoints.test_faults import assert_same_rows
from tests.io.checkpoints.test_resume import STORED

ALL_RULES = frozenset(FormerRule)
QUIET = {"output.plots": False, "output.fields": "none"}
WARNING = "A fresh run follows corrected rules, and may differ"
# A fresh run refuses these decks, so only the command can resume them.
REFUSED_TODAY = (FormerRule.DECK_LENIENCE, FormerRule.DECK_TEMPERATURES)


def stored_run(name, tmp_path):
    """A copy of the run's folder, and its case."""
    folder = shutil.copytree(STORED / f"former-{name}", tmp_path / "run")
    return folder, next(folder.glob("case.*"))


def resume_by_command(case, folder):
    settings = "--backend=cpu", "--set=output.plots=false"
    assert main(["run", str(case), "--out", str(folder), "--resume", *settings]) == 0


def assert_ends_as_the_release(folder):
    found, wanted = gp.load_result(folder).history, read_history(folder / "uninterrupted.csv")
    assert_same_rows({name: found[name] for name in wanted}, wanted, 1e-6)


def with_header(path, **changes):
    with np.load(path) as stored:
        arrays = dict(stored)
    header = json.dumps(json.loads(arrays["header"].tobytes()) | changes)
    np.savez(path, **arrays | {"header": np.frombuffer(header.encode(), np.uint8)})


@pytest.mark.parametrize("rule", FormerRule, ids=lambda rule: rule.value)
def test_the_command_resumes_with_the_rule_and_says_so(rule, tmp_path, capsys):
    folder, case = stored_run(rule.value, tmp_path)
    resume_by_command(case, folder)
    said = capsys.readouterr().err
    assert "Resuming after step 1." in said
    assert said.count(WARNING) == 1
    assert_ends_as_the_release(folder)
    assert stored_rules(folder / "checkpoint.npz") == ALL_RULES


@pytest.mark.slow
@pytest.mark.parametrize("rule", FormerRule, ids=lambda rule: rule.value)
def test_each_stored_run_depends_on_its_rule(rule):
    folder, others = STORED / f"former-{rule.value}", ALL_RULES - {rule}
    case = next(folder.glob("case.*"))
    if rule in REFUSED_TODAY:
        with pytest.raises(gp.InputError):
            read_under_rules(case, QUIET, False, None, others)
        return
    model = under_rules(read_under_rules(case, QUIET, False, None, others), others)
    found = gp.solve(model, backend="cpu").history
    wanted = read_history(folder / "uninterrupted.csv")
    with pytest.raises(AssertionError):
        assert_same_rows({name: found[name] for name in wanted}, wanted, 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "rule", [rule for rule in FormerRule if rule not in REFUSED_TODAY], ids=lambda rule: rule.value
)
def test_a_model_that_was_read_before_resumes_with_the_rule(rule, tmp_path):
    folder, case = stored_run(rule.value, tmp_path)
    result = gp.solve(gp.read_case(case, QUIET), folder, backend="cpu", resume=True)
    assert sum(WARNING in each for each in result.summary["warnings"]) == 1
    assert_ends_as_the_release(folder)


def test_a_run_keeps_its_rules_when_it_is_resumed_again_and_extended(tmp_path):
    """The spring stays as soft as the release made it, so the third step is in proportion."""
    folder, case = stored_run("deck-springs", tmp_path)
    resume_by_command(case, folder)
    case.write_text(case.read_text() + "*STEP\n*STATIC\n*CLOAD\n6, 2, 5\n*END STEP\n")
    model = gp.read_case(case, QUIET)
    last_load = replace(model.loads[-1], path=[0, 0, 0, 0])  # as a script may add one
    model = model.replace(loads=[*model.loads, last_load])
    history = gp.solve(model, folder, backend="cpu", resume=True).history
    first = read_history(folder / "uninterrupted.csv")["max_displacement"][0]
    assert history["max_displacement"] == pytest.approx(first * np.array([1, 3, 5]), rel=1e-8)


def test_a_fresh_run_in_the_same_folder_follows_no_former_rule(tmp_path):
    folder, case = stored_run("water-on-turned-supports", tmp_path)
    model = gp.read_case(case)
    gp.solve(model, folder, backend="cpu", overwrite=True)
    result = gp.solve(model, folder, backend="cpu", resume=True)
    assert result.history["base.fy"][-1] == pytest.approx(8 * 2 * 20)
    assert result.summary["warnings"] == []


@pytest.mark.slow
def test_later_passes_of_refinement_keep_the_rules(tmp_path, monkeypatch):
    """It is resumed in two of its three passes. The triangles lock, and one side is left free."""
    monkeypatch.setattr(recorder, "_WORK_PER_CHECKPOINT", 0)
    folder, case = stored_run("refined-search", tmp_path)
    model = gp.read_case(case)

    def stop_in_second_pass(step):
        if step.number == 2:  # the first pass goes on from step 3
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        gp.solve(model, folder, backend="cpu", resume=True, on_step=stop_in_second_pass)
    summaries = [
        gp.solve(model, folder, backend="cpu", resume=True).summary,
        json.loads((folder / "uninterrupted.json").read_text()),
        gp.solve(model, backend="cpu").summary,
    ]
    found, wanted, fresh = ([own["factor"] for own in each["passes"]] for each in summaries)
    assert found == pytest.approx(wanted, rel=2e-3)
    assert fresh[-1] != pytest.approx(wanted[-1], rel=1e-2)
    assert stored_rules(folder / "checkpoint.npz") == ALL_RULES


@pytest.mark.parametrize("name", ["deck", "coupling"])
def test_a_run_to_which_no_rule_matters_gets_no_warning(name, tmp_path):
    folder = shutil.copytree(STORED / f"format-1-interrupted-{name}", tmp_path / "run")
    model = gp.read_case(next(folder.glob("case.*")), QUIET)
    result = gp.solve(model, folder, backend="cpu", resume=True)
    assert not any(WARNING in each for each in result.summary["warnings"])


def test_a_rule_that_a_checkpoint_does_not_name_is_kept_and_an_unknown_one_refused(tmp_path):
    folder, _ = stored_run("deck-loads", tmp_path)
    checkpoint, (retired_later, *others) = folder / "checkpoint.npz", FormerRule
    with_header(checkpoint, rules_not_followed=[rule.value for rule in others])
    assert stored_rules(checkpoint) == {retired_later}
    with_header(checkpoint, rules_not_followed=["a rule of a later version"])
    with pytest.raises(gp.InputError, match="Upgrade"):
        stored_rules(checkpoint)


def test_a_deck_that_has_changed_since_it_was_read_is_refused(tmp_path):
    folder, case = stored_run("deck-springs", tmp_path)
    model = gp.read_case(case, QUIET)
    case.write_text(case.read_text().replace("1000, 0.3", "2000, 0.3"))
    with pytest.raises(gp.InputError, match="has changed since it was read"):
        gp.solve(model, folder, backend="cpu", resume=True)
