"""The mesh of an Abaqus deck, without the rest of its model."""

from pathlib import Path

from gpuplast.errors import log
from gpuplast.io.meshes.abaqus.assembly import Assembly
from gpuplast.io.meshes.abaqus.deck import Keyword, read_deck
from gpuplast.io.meshes.abaqus.scope import Block
from gpuplast.io.meshes.abaqus.vocabulary import GENERATORS, HARMLESS, PARAMETERS
from gpuplast.mesh.builders.builder import MeshBuilder

_MOST_NAMED = 20


def read(path: Path) -> MeshBuilder:
    keywords = read_deck(path)
    assembly = Assembly(path, keywords)
    _say_what_is_left_out(path, keywords, assembly.blocks)
    return assembly.builder


def _say_what_is_left_out(path: Path, keywords: list[Keyword], blocks: list[Block]) -> None:
    remarks, passed_over = [], {*PARAMETERS, *GENERATORS, *HARMLESS}
    if unread := list({f"*{k.name[:30]}": None for k in keywords if k.name not in passed_over}):
        shown = ", ".join(unread[:_MOST_NAMED]) + (", ..." if len(unread) > _MOST_NAMED else "")
        remarks.append(f"only its mesh and sets count, and these keywords are not read: {shown}")
    types = {block.type for block in blocks}
    if variants := sorted(kind.name for kind in types if kind.is_variant):
        remarks.append(
            f"{', '.join(variants)} cells are solved as the plain ones, with no reduced "
            "integration, hybrid pressure or other variation"
        )
    top = max((kind.cell_type.dimension for kind in types if kind.cell_type), default=0)
    if others := sorted(e.name for e in types if not e.cell_type or e.cell_type.dimension < top):
        remarks.append(f"{', '.join(others)} elements add no stiffness")
    if remarks:
        log.warning("%s: %s.", path.name, "; ".join(remarks))
