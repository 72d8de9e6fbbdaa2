"""What people and their shells make of a case file and of its overrides."""

import pytest

import gpuplast as gp
from gpuplast.cli import ccx
from gpuplast.io.case import parse_override
from tests.support import ROOT

SEEPAGE = ROOT / "examples/seepage.toml"


@pytest.mark.parametrize(
    ("typed", "key", "value"),
    [
        ("'steps.path=[0, 1]'", "steps.path", [0, 1]),
        ("support.on='x == 0'", "support.on", "x == 0"),
        ("output.plots=[mises, uy]", "output.plots", ["mises", "uy"]),
        ("load.stages=[dig,3]", "load.stages", ["dig", 3]),
        ("output.cut=x < 0", "output.cut", "x < 0"),
    ],
)
def test_an_override_survives_the_quoting_of_any_shell(typed, key, value):
    assert parse_override(typed) == (key, value)


def test_the_entries_of_water_are_found_by_name_and_by_number():
    changes = {"water.head.reservoir.value": 8, "water.head.1.value": 1}
    water = gp.read_case(SEEPAGE, changes | {"water.seepage_face.0": "x > 9"}).water
    assert [head.value for head in water.head] == [8, 1]
    assert [each.on for each in water._conditions().values()][-1] == "x > 9"
    with pytest.raises(gp.InputError, match=r"say which water\.head is meant"):
        gp.read_case(SEEPAGE, {"water.head.value": 1})


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.toml", "poisson = 0,3\n\n\n", r"end of document after a statement \(at line 1,"),
        ("a.toml", "poisson = .3", "a digit on both sides of the point"),
        ("a.toml", "path = [0,\n1", r"\(at line 2\)"),
        ("a.toml", r'mesh = { file = "meshes\new.msh" }', "in place of each backslash"),
        ("a.toml", r'mesh = { surfaces = { a = "c\top.asc" }, bottom = 0 }', "each backslash"),
        ("a.msh", "$MeshFormat", "is a mesh. Name it in a case file"),
        ("a.py", "import gpuplast", "is a script. Run it with: python"),
    ],
)
def test_a_file_that_is_no_case_gets_its_remedy(tmp_path, name, text, words):
    (tmp_path / name).write_text(text)
    with pytest.raises(gp.InputError, match=words):
        gp.read_case(tmp_path / name)


@pytest.mark.parametrize("option", [{"small_strain": True}, {"dialect": "abaqus"}])
def test_the_options_of_a_deck_are_not_dropped_in_silence(option, caplog):
    assert gp.read_case(ROOT / "examples/necking.toml", **option).strain == "finite"
    assert "act only on a deck" in caplog.text


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_the_stand_in_for_ccx_takes_no_question_for_a_job(flag, capsys):
    assert ccx.main([flag]) == 0
    assert f"gpuplast {gp.__version__}" in capsys.readouterr().out
