"""docs/keys.md lists the keys that the reader of case files accepts, with their defaults."""

import re
import tomllib

import pytest

import gpuplast as gp
from gpuplast.io import case
from tests.support import ROOT

TYPES = {
    "material": case.MATERIAL_TYPES,
    "load": case.LOAD_TYPES,
    "constraint": case.CONSTRAINT_TYPES,
}
PLAIN = [name for name in (*case._LISTS, *case._SETTINGS, "water", "initial") if name not in TYPES]
MAKERS = {name: getattr(gp, name.title()) for name in PLAIN} | {
    "water.head": gp.Head,
    "water.seepage_face": gp.SeepageFace,
    "water.drain": gp.Drain,
}
PAGE = (ROOT / "docs/keys.md").read_text(encoding="utf-8")
SECTIONS = dict(re.findall(r"^## `\[+([\w.]+)\]+`\n(.*?)(?=^## |\Z)", PAGE, re.M | re.S))


def listed(section, kind=None):
    """The default of each key. A table after "The types ... take" is for those types alone."""
    defaults = {}
    for sentence, rows in re.findall(r"(.*)\n\| Key \|.*\n.*\n((?:\|.*\n)+)", joined(section)):
        types = re.match(r"The types? (.*?) takes? ", sentence)
        if types and f"`{kind}`" not in types[1]:
            continue
        for cell, default in re.findall(r"^\| (.*?) \| (.*?) \|", rows, re.M):
            for key in keys_in(cell):
                assert key not in defaults, f"{key} is listed twice"
                defaults[key] = default
    return defaults


def joined(section):
    return SECTIONS[section].replace("\n\n|", "\n|")


def keys_in(cell):
    """One key, or a numbered series such as `d2` … `d6`."""
    if series := re.fullmatch(r"`([a-z]+)(\d)` … `\1(\d)`", cell):
        return [f"{series[1]}{k}" for k in range(int(series[2]), int(series[3]) + 1)]
    return [re.fullmatch(r"`(\w+)`", cell)[1]]


def assert_lists(defaults, parameters):
    assert set(defaults) == set(parameters)
    for key, parameter in parameters.items():
        wanted = parameter.default
        assert (defaults[key] == "required") == (wanted is parameter.empty), key
        if wanted not in (parameter.empty, None, (), ""):
            shown = tomllib.loads(f"value = {defaults[key].strip('`')}")["value"]
            assert shown == (list(wanted) if isinstance(wanted, tuple) else wanted), key


def test_each_table_has_a_section():
    assert set(SECTIONS) == {"mesh", "model", *TYPES, *MAKERS}


@pytest.mark.parametrize("section", MAKERS)
def test_the_keys_of_a_table(section):
    assert_lists(listed(section), case._keys_of(MAKERS[section]))


@pytest.mark.parametrize("section", TYPES)
def test_the_keys_of_each_type(section):
    sentences = " ".join(re.findall(r"^The types? (.*?) takes? ", SECTIONS[section], re.M))
    assert set(re.findall(r"`(.*?)`", sentences)) == set(TYPES[section])
    for kind, make in TYPES[section].items():
        defaults = listed(section, kind)
        assert defaults.pop("type") == "required"
        assert_lists(defaults, case._keys_of(make))


def test_the_keys_of_the_mesh_and_the_model():
    assert set(listed("mesh")) == set(case._MESH_KEYS)
    parameters = case._keys_of(gp.Model)
    assert_lists(listed("model"), {key: parameters[key] for key in case._MODEL_KEYS})
