"""Case files: a thin layer that turns TOML tables into the objects of the Python API."""

import inspect
import os
import re
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeVar

from gpuplast import checks
from gpuplast.errors import InputError, log, suggest, under_key
from gpuplast.io.meshes.formats import CAD_EXTENSIONS, MESH_EXTENSIONS, read_mesh
from gpuplast.io.text import beside, decoded, read_bytes, require_file, with_plain_line_ends
from gpuplast.materials.catalogue import MATERIAL_TYPES
from gpuplast.mesh import Mesh
from gpuplast.mesh.builders.structured import box_mesh, l_shape_mesh
from gpuplast.mesh.refine.uniform import refine_mesh
from gpuplast.model.conditions import LOAD_TYPES, Support
from gpuplast.model.constraints import Spring
from gpuplast.model.ground import Drain, Head, Initial, SeepageFace, Water
from gpuplast.model.model import Element, Model
from gpuplast.model.nodes import Reference
from gpuplast.model.reports import Diagram, Line, Probe, Section
from gpuplast.model.rules import NO_FORMER_RULES, FormerRules
from gpuplast.model.settings import Analysis, Output, Solver, Steps
from gpuplast.model.stages import Stage
from gpuplast.terms.catalogue import CONSTRAINT_TYPES

MAX_CASE_BYTES = 4_000_000

_T = TypeVar("_T")
_SHAPES = {"box": box_mesh, "l-shape": l_shape_mesh}
_MESH_SOURCES = ("file", "shape", "polygons", "surfaces")
_MESH_KEYS = (
    *_MESH_SOURCES, "merge", "element", "size", "cells", "refine", "sizes", "dimension", "zones",
    "bottom", "extent",
)  # fmt: skip
_SETTINGS = {"steps": Steps, "analysis": Analysis, "solver": Solver, "output": Output}
_LISTS = (
    "material", "support", "load", "probe", "reference", "constraint", "stage", "element", "bar",
    "contact", "interface", "section", "line", "diagram",
)  # fmt: skip
_WATER_LISTS = ("head", "seepage_face", "drain")
_MODEL_KEYS = (
    "kind",
    "strain",
    "thickness",
    "initial_temperature",
    "quadrature",
    "formulation",
    "allow_touching",
    "watch_rotation",
    "down",
)


def read_case(
    file: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None, *,
    small_strain: bool = False, dialect: str | None = None,
) -> Model:  # fmt: skip
    """The model in a case file, or in a whole deck that ends in .inp.

    `overrides` change keys, as in `{"solver.linear": "direct"}`. With `small_strain`, a deck runs
    without NLGEOM. Its `dialect`, "abaqus" or "calculix", is by default told from its keywords.
    """
    return read_under_rules(Path(file), overrides or {}, small_strain, dialect, NO_FORMER_RULES)


def read_under_rules(
    path: Path, overrides: Mapping[str, Any], small_strain: bool, dialect: str | None,
    former_rules: FormerRules,
) -> Model:  # fmt: skip
    """The model in a case file or deck, read under the `former_rules` of a run to be resumed."""
    if path.suffix.lower() == ".inp":
        return _deck(path, overrides, small_strain, dialect, former_rules)
    case = _parse(path)
    if small_strain or dialect:
        log.warning(
            "--small-strain and --dialect act only on a deck. %s is solved with its own "
            "model.strain.",
            path.name,
        )
    for key, value in overrides.items():
        with under_key(key):
            _override(case, key, value)
    _check_keys(case, ["title", "mesh", "model", "water", "initial", *_LISTS, *_SETTINGS])
    options: dict[str, Any] = {"title": case.get("title", ""), "_former_rules": former_rules}
    for name, kind in _SETTINGS.items():
        with under_key(name):
            options[name] = _build(kind, _table(case.get(name, {})))
    with under_key("model"):
        options |= _check_keys(_table(case.get("model", {})), _MODEL_KEYS)
    materials = _entries(case, "material", lambda t: _build_chosen(t, "type", MATERIAL_TYPES))
    supports = _entries(case, "support", lambda table: _build(Support, table))
    loads = _entries(case, "load", lambda table: _build_chosen(table, "type", LOAD_TYPES))
    probes = _entries(case, "probe", lambda table: _build(Probe, table))
    options |= {
        "references": _entries(case, "reference", lambda table: _build(Reference, table)),
        "constraints": _entries(
            case, "constraint", lambda t: _build_chosen(t, "type", CONSTRAINT_TYPES)
        ),
        "contacts": _entries(case, "contact", _contact),
        "interfaces": _entries(case, "interface", _interface),
        "bars": _entries(case, "bar", _bar),
        "sections": _entries(case, "section", lambda table: _build(Section, table)),
        "lines": _entries(case, "line", lambda table: _build(Line, table)),
        "diagrams": _entries(case, "diagram", lambda table: _build(Diagram, table)),
        "stages": _entries(case, "stage", lambda table: _build(Stage, table)),
        "elements": _entries(case, "element", lambda table: _build(Element, table)),
    }
    if "initial" in case:
        with under_key("initial"):
            options["initial"] = _build(Initial, _table(case["initial"]))
    if "water" in case:
        with under_key("water"):
            options["water"] = _water(_table(case["water"]))
    with under_key("mesh"):
        mesh = _mesh(_table(case.get("mesh", {})), path.parent, "kind" in options)
    if _table(case["mesh"]).get("refine"):
        _warn_of_springs(options["constraints"])
    return Model(mesh, materials, supports, loads, probes=probes, **options)


def _warn_of_springs(constraints: list[Any]) -> None:
    for index, constraint in enumerate(constraints):
        if isinstance(constraint, Spring):
            log.warning(
                "constraint[%d] has a spring at each of its nodes. If mesh.refine gives it more "
                "nodes, it grows stiffer. On a face, use a foundation.",
                index,
            )


def parse_override(text: str) -> tuple[str, Any]:
    """The key and the value of KEY=VALUE: that is TOML, a bare word, or a list of bare words.

    Windows' command prompt passes single quotes on, and PowerShell drops inner double ones.
    """
    if len(text) > 1 and text[0] == text[-1] == "'":
        text = text[1:-1]
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(
            f"{text!r} is not KEY=VALUE. Write it as in solver.linear=direct.", "--set"
        )
    return key.strip(), _value_of(value.strip())


def _value_of(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        if re.fullmatch(r"\[[\w\s,.-]+\]", text):
            return [_value_of(word.strip()) for word in text[1:-1].split(",")]
        return text


def _deck(
    path: Path, overrides: Mapping[str, Any], small_strain: bool, dialect: str | None,
    former_rules: FormerRules,
) -> Model:  # fmt: skip
    from gpuplast.io.decks import read_job

    case: dict[str, Any] = {}
    for key, value in overrides.items():
        with under_key(key):
            if key.partition(".")[0] not in ("analysis", "solver", "output"):
                raise InputError(
                    "only the keys of analysis, solver and output can be set. Edit the deck."
                )
            _override(case, key, value)
    with under_key("analysis"):
        search = _table(case.get("analysis", {})).get("type")
    if search == "strength-reduction":
        raise InputError('a deck has no soil to weaken. Give "limit-load".', "analysis.type")
    is_searched = search in ("limit-load", "arc-length")
    job = read_job(path, small_strain, dialect, former_rules, is_searched)
    if job.schedule.riks and search == "load-path":
        raise InputError("the deck's last step has RIKS. Remove that instead.", "analysis.type")
    if job.schedule.riks and search in (None, "arc-length"):
        case["analysis"] = asdict(job.model.analysis) | case.get("analysis", {})
    settings = {}
    for name, table in case.items():
        with under_key(name):
            settings[name] = _build(_SETTINGS[name], _table(table))
    return job.model.replace(**settings)


def _parse(path: Path) -> dict[str, Any]:
    require_file(path)
    if path.suffix.lower() in CAD_EXTENSIONS:
        raise InputError(
            f"{path} is a CAD file, which needs a mesh and a case. Name it in a case file, as in "
            f'mesh.file = "{path.name}", and see its faces with: gpuplast check {path.name} --plot '
            f"faces.png. Or mesh it yourself: gmsh -3 -order 2 {path.name}"
        )
    if path.stat().st_size > MAX_CASE_BYTES:
        raise InputError(f"{path} is too large for a case file. Give the TOML file, not the mesh.")
    text = decoded(with_plain_line_ends(read_bytes(path)), path)
    # The parser takes quadratic time and memory over a long dotted key.
    if long_key := re.search(r"""^[ \t\[]*(?:[\w "'-]+\.){64}""", text, re.MULTILINE):
        line = text.count("\n", 0, long_key.start()) + 1
        raise InputError(f"{path}, line {line}: the key has too many parts. Remove it.")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} nests its brackets too deeply. Remove them.") from None
    except ValueError as error:
        if path.suffix.lower() == ".py":
            raise InputError(f"{path} is a script. Run it with: python {path}") from None
        if path.suffix.lower() in MESH_EXTENSIONS:
            raise InputError(
                f'{path} is a mesh. Name it in a case file, as in mesh.file = "{path.name}". '
                "The command gpuplast init writes a case to start from."
            ) from None
        if twice := re.search(r"Cannot mutate immutable namespace \('(\w+)'.*", str(error)):
            raise InputError(
                f"{path} gives {twice[1]} in both forms: after an equals sign, and in square "
                f"brackets {str(error)[str(error).rfind('(') :]}. Use one form for all of it."
            ) from None
        last_line = text.count("\n") + 1
        complaint = str(error).replace("(at end of document)", f"(at line {last_line})")
        raise InputError(
            f"{path} is not valid TOML: {complaint}. Put words and formulas in straight quotes, "
            "write decimals as 0.5 or 2.0 with a digit on both sides of the point, write true and "
            "false in small letters, and use / in paths."
        ) from None


def _override(case: dict[str, Any], key: str, value: Any) -> None:
    first, *rest = re.sub(r"\[(\d+)\]", r".\1", key).split(".")
    kind, owner = first, case
    if first == "water" and len(rest) > 1 and rest[0] in _WATER_LISTS:
        kind, owner = f"water.{rest[0]}", _table(case.setdefault("water", {}))
        first, *rest = rest
    if (first in _LISTS or owner is not case) and rest:
        entries = owner[first] = _as_list(owner.get(first, []))
        if len(rest) == 1 and rest[0].isdecimal():
            entries[_find(entries, kind, rest[0])] = value
            return
        table = entries[_find(entries, kind, ".".join(rest[:-1]))]
        rest = rest[-1:]
    elif rest:
        table = case.setdefault(first, {})
    else:
        table, rest = case, [first]
    for part in rest[:-1]:  # a table within a table, as in mesh.sizes.face_5
        table = _table(table).setdefault(part, {})
        if not isinstance(table, dict) or rest[-1].isdecimal():
            raise InputError("the key has too many parts. Set a list as a whole, as in [1, 2].")
    _table(table)[rest[-1]] = value


def _find(entries: list[Any], kind: str, which: str) -> int:
    """The place of an entry, given by its number from 0 or its name. A lone one needs neither."""
    choices = {str(place): place for place in range(len(entries))}
    tables = {place: each for place, each in enumerate(entries) if isinstance(each, dict)}
    choices |= {str(each["name"]): place for place, each in tables.items() if "name" in each}
    if which in choices or (not which and len(entries) == 1):
        return choices.get(which, 0)
    if not entries:
        raise InputError(f"the case has no [[{kind}]]. Add one to the file.")
    raise InputError(f"say which {kind} is meant, as in {kind}.0.KEY. {suggest(which, choices)}")


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _table(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(
            f"{checks.shown(value)} is not a table. Write its name in single square brackets, "
            "and its keys below it."
        )
    return value


def _check_keys(table: dict[str, Any], known: Any) -> dict[str, Any]:
    for key in table:
        if key not in known:
            raise InputError(f"this key is not known. {suggest(key, known)}", key)
    return table


def _entries(case: dict[str, Any], name: str, build: Callable[[dict[str, Any]], _T]) -> list[_T]:
    built = []
    for index, table in enumerate(_as_list(case.get(name, []))):
        with under_key(f"{name}[{index}]"):
            built.append(build(_table(table)))
    return built


def _keys_of(make: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """The parameters that are keys of a case file: all but the private ones.

    The key `from` is the parameter `from_`.
    """
    parameters = inspect.signature(make).parameters
    return {name.rstrip("_"): each for name, each in parameters.items() if name[0] != "_"}


def _build(make: Callable[..., _T], table: dict[str, Any]) -> _T:
    parameters = _keys_of(make)
    _check_keys(table, parameters)
    for name, parameter in parameters.items():
        if parameter.default is parameter.empty and name not in table:
            raise InputError("this key is missing. Add it.", name)
    return make(**{parameters[key].name: value for key, value in table.items()})


def _build_chosen(table: dict[str, Any], key: str, makers: Mapping[str, Callable[..., _T]]) -> _T:
    if key not in table:
        keys = {name: None for make in makers.values() for name in _keys_of(make)}
        _check_keys(table, [key, *keys])
        raise InputError(f"this key is missing. Add it. {suggest('', makers)}", key)
    rest = {name: value for name, value in table.items() if name != key}
    return _build(makers[checks.choice(table[key], key, makers)], rest)


def _contact(table: dict[str, Any]) -> Any:
    from gpuplast.terms.contact.contact import Contact

    return _build(Contact, table)


def _interface(table: dict[str, Any]) -> Any:
    from gpuplast.terms.interface import Interface

    return _build(Interface, table)


def _bar(table: dict[str, Any]) -> Any:
    from gpuplast.terms.bars.bar import Bar

    return _build(Bar, table)


def _water(table: dict[str, Any]) -> Water:
    built: dict[str, Any] = {
        "head": _entries(table, "head", lambda each: _build(Head, each)),
        "drain": _entries(table, "drain", lambda each: _build(Drain, each)),
    }
    faces = list(_as_list(table.get("seepage_face", [])))
    for index, face in enumerate(faces):
        if isinstance(face, dict):  # else it is a plain selection
            with under_key(f"seepage_face[{index}]"):
                faces[index] = _build(SeepageFace, face)
            built["seepage_face"] = faces
    return _build(Water, table | built)


def _mesh(table: dict[str, Any], folder: Path, is_plane: bool) -> Mesh:
    """`is_plane` tells whether the case names a kind of 2D model."""
    _check_keys(table, _MESH_KEYS)
    if sum(source in table for source in _MESH_SOURCES) != 1:
        raise InputError(
            'give either file = "part.msh" or "part.step", or shape = "box" with size and cells, '
            "or polygons, or surfaces."
        )
    if "file" in table:
        file = _file(folder, checks.text(table["file"], "file"))
        if is_plane and file.suffix.lower() in CAD_EXTENSIONS:
            table = {"dimension": 2, **table}
        return _build(read_mesh, {**table, "file": file})
    if "polygons" in table:
        from gpuplast.io.geometry.mesher import polygon_mesh

        return _build(polygon_mesh, table)
    coarse = {key: value for key, value in table.items() if key != "refine"}
    mesh = _build_chosen(coarse, "shape", _SHAPES) if "shape" in table else _terrain(coarse, folder)
    return refine_mesh(mesh, table.get("refine", 0))


def _file(folder: Path, name: str) -> Path:
    if re.search(r"[\b\t\n\f\r]", name):
        raise InputError(
            f"in the path {name!r}, TOML has read a backslash and a letter as one character. "
            "Write / in place of each backslash."
        )
    return beside(folder, name)


def _terrain(table: dict[str, Any], folder: Path) -> Mesh:
    from gpuplast.io.geometry.terrain import names_grid_file, terrain_mesh

    def with_paths(given: Any) -> Any:
        if isinstance(given, dict):
            return {key: with_paths(value) for key, value in given.items()}
        return _file(folder, given) if names_grid_file(given) else given

    return _build(terrain_mesh, with_paths(table))
