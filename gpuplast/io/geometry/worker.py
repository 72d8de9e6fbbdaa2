"""Meshing with Gmsh, in a process of its own: `python worker.py JOB.json`.

So a crash on a faulty drawing ends in a message, and a script's own use of Gmsh is left alone. It
imports nothing of gpuplast. It writes JOB.msh and JOB.warnings, or its complaint as JOB.txt.
"""

import json
import math
import sys
from collections import Counter, defaultdict
from contextlib import suppress
from itertools import compress
from pathlib import Path
from typing import Any

import gmsh

Entity = tuple[int, int]  # its dimension and its tag
Groups = dict[str, list[Entity]]

_KINDS = {1: "edge", 2: "face", 3: "solid"}
_CELLS_ROUND_CIRCLE = 12  # quadratic cells then miss its radius by 0.015%
_FINEST_SHARE = 0.1  # of the size, below which curvature asks for no smaller cells
_GROWTH = 0.4  # of the size, with the distance from a finer part
_CELLS_PER_CUBE = {2: 2.4, 3: 4.7}  # with an edge of the cell size
_DEFAULT_CELLS = 30_000  # at most, before curvature adds more
_SEAM = 1e-5  # of a part's size: the widest gap between loose faces that is sewn
_POOR = 0.1  # a curved cell's least Jacobian, over that of the straight one
_IGES_REMEDY = "IGES cannot tell apart solids that touch, so export those as STEP."


class RefusalError(Exception):
    """A mistake in the user's drawing or keys. Its text names the remedy."""


def main(job_file: Path) -> None:
    job = json.loads(job_file.read_text(encoding="utf-8"))
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    _set({"General.Terminal": 0, "General.NumThreads": 1})  # with one, each mesh comes out alike
    warnings: list[str] = []
    try:
        groups = _draw_polygons(job) if "polygons" in job else _open(job, warnings)
        dimension = max(dimension for entities in groups.values() for dimension, _ in entities)
        _set_sizes(job, groups, dimension)
        _mesh(job, dimension)
        _save(groups, job_file.with_suffix(".msh"))
        job_file.with_suffix(".warnings").write_text("\n".join(warnings), encoding="utf-8")
    except RefusalError as refusal:
        job_file.with_suffix(".txt").write_text(str(refusal), encoding="utf-8")
    except Exception as error:  # Gmsh raises nothing more specific
        remedy = "Repair the drawing, export it again, or try another size."
        if job.get("file", "").lower().endswith((".iges", ".igs")):
            remedy += f" {_IGES_REMEDY}"
        complaint = f"Gmsh cannot read or mesh it: {' '.join(str(error).split())[:200]}. {remedy}"
        job_file.with_suffix(".txt").write_text(complaint, encoding="utf-8")


def _set(options: dict[str, float]) -> None:
    for name, value in options.items():
        gmsh.option.setNumber(name, value)


# The geometry


def _open(job: dict[str, Any], warnings: list[str]) -> Groups:
    """Open a CAD file or a script. Its solids and faces become groups, under their numbers."""
    is_script = job["file"].lower().endswith(".geo")
    gmsh.open(job["file"])
    gmsh.model.mesh.clear()
    if not (is_script or gmsh.model.getEntities(3) or _is_flat()):
        _sew_solids()
    dimension = _dimension(job["dimension"], is_script or job["takes_flat"])
    groups, drawn = _physical_groups(), gmsh.model.getEntities(dimension)
    body = sorted({each for listed in groups.values() for each in listed if each[0] == dimension})
    body = body or drawn
    if left_out := [each for each in drawn if each not in body]:
        warnings.append(
            f"The mesh leaves out {_named(left_out)}, which no physical group holds. Put all that "
            "is part of the body in one."
        )
    sides = _boundary(body)
    if not is_script and dimension == 3:
        warnings += _drop_loose_faces(sides)
    groups = {_named([each]): [each] for each in body + sides} | groups
    if job["merge"] and len(body) > 1 and not is_script:
        pieces = _bond(body, sides, warnings)
        groups = {name: pieces[listed[0]] for name, listed in groups.items()}
    return groups


def _named(entities: list[Entity]) -> str:
    names = [f"{_KINDS[dimension]}_{tag}" for dimension, tag in entities]
    return ", ".join(names[:6]) + f" and {len(names) - 6} more" * (len(names) > 6)


def _boundary(entities: list[Entity]) -> list[Entity]:
    return sorted(set(gmsh.model.getBoundary(entities, combined=False, oriented=False)))


def _drop_loose_faces(sides: list[Entity]) -> list[str]:
    """Remove the faces that are no `sides` of solids. Returns the warning, if there are any."""
    if not (loose := sorted(set(gmsh.model.getEntities(2)) - set(sides))):
        return []
    area = sum(gmsh.model.occ.getMass(*face) for face in loose)
    gmsh.model.occ.remove(loose, recursive=True)
    gmsh.model.occ.synchronize()
    return [
        f"The mesh leaves out faces that bound no solid, with an area of {area:.6g}. Shells are "
        "not supported. If they belong to a solid or a cavity, close it and export it as STEP."
    ]


def _bond(
    body: list[Entity], sides: list[Entity], warnings: list[str]
) -> dict[Entity, list[Entity]]:
    """Cut the parts of the `body` along each other. Returns the pieces of each part and side.

    A side that another part partly covers keeps only what lies open, as a picture shows it.
    """
    occ = gmsh.model.occ
    pieces = dict(zip(body + sides, occ.fragment(body, occ.copy(sides))[1], strict=True))
    occ.synchronize()
    for side in sides:
        is_open = [len(gmsh.model.getAdjacencies(*piece)[0]) == 1 for piece in pieces[side]]
        pieces[side] = list(compress(pieces[side], is_open)) or pieces[side]
    counts = Counter(piece for part in body for piece in pieces[part])
    if overlapping := [part for part in body if any(counts[each] > 1 for each in pieces[part])]:
        warnings.append(
            f"These parts overlap: {_named(overlapping)}. What they share is meshed once, and is "
            "in the group of each. To tell them apart, cut one out of the other in the drawing."
        )
    return pieces


def _is_flat() -> bool:
    """Whether all that is drawn lies in a plane z = constant."""
    if not gmsh.model.getEntities(2):
        return True
    low, high = _corners(-1, -1)
    thinnest = 1e-6 * math.dist(low, high) + 1e-6  # boxes are padded by 1e-7
    return bool(high[2] - low[2] <= thinnest)


def _sew_solids() -> None:
    """Sew loose faces, as IGES holds them, into solids. A shell within a solid is a cavity."""
    occ, tolerance = gmsh.model.occ, _SEAM * math.dist(*_corners(-1, -1))
    # The mending of small edges and faces would delete a whole sphere.
    occ.healShapes([], tolerance, fixSmallEdges=False, fixSmallFaces=False, makeSolids=False)
    occ.synchronize()
    faces, closed = gmsh.model.getEntities(2), _closed_shells()
    marks = [(*occ.getCenterOfMass(*face), math.sqrt(abs(occ.getMass(*face)))) for face in faces]
    if len({tuple(round(x / tolerance) for x in mark) for mark in marks}) < len(faces):
        raise RefusalError(f"some of its loose faces lie on each other. {_IGES_REMEDY}")
    shells = [occ.addSurfaceLoop([tag for _, tag in shell]) for shell in closed]
    filled = {shell: (3, occ.addVolume([shell])) for shell in shells}
    volumes = {shell: occ.getMass(*solid) for shell, solid in filled.items()}
    occ.synchronize()
    cavities: dict[int, list[int]] = {}  # by the outer shell of each solid
    from_largest = sorted(shells, key=lambda shell: -volumes[shell])
    for place, shell in enumerate(from_largest):
        around = [each for each in from_largest[:place] if _encloses(filled[each], filled[shell])]
        if around and around[-1] in cavities:
            cavities[around[-1]].append(shell)
        else:
            cavities[shell] = []
    for shell, inner in cavities.items():
        if inner:
            occ.cut([filled[shell]], [filled[each] for each in inner])
    occ.synchronize()
    # A solid takes copies of some faces, and leaves the originals behind.
    sewn = {face for shell in closed for face in shell} & set(gmsh.model.getEntities(2))
    occ.remove(sorted(sewn - set(_boundary(gmsh.model.getEntities(3)))), recursive=True)
    occ.synchronize()


def _closed_shells() -> list[list[Entity]]:
    """The sets of faces that hang together by their edges, and in which each edge joins two."""
    unseen, shells = set(gmsh.model.getEntities(2)), []
    while unseen:
        faces, front = [], [min(unseen)]
        while front:
            faces += front
            unseen -= set(front)
            beside = (gmsh.model.getAdjacencies(*edge)[0] for edge in _boundary(front))
            front = sorted({(2, int(tag)) for tags in beside for tag in tags} & unseen)
        rim = gmsh.model.getBoundary(faces, combined=True, oriented=False)
        if not any(gmsh.model.occ.getMass(*edge) > 0 for edge in rim):  # a pole has no length
            shells.append(faces)
    return shells


def _encloses(outer: Entity, inner: Entity) -> bool:
    """Whether the box and all corners of one solid lie within another."""
    (low, high), (least, most) = _corners(*outer), _corners(*inner)
    if any(a > b for a, b in zip([*low, *most], [*least, *high], strict=True)):
        return False
    corners = gmsh.model.getBoundary([inner], combined=False, oriented=False, recursive=True)
    return all(gmsh.model.isInside(*outer, gmsh.model.getValue(*each, [])) for each in corners)


def _dimension(wanted: int | None, takes_flat: bool) -> int:
    if gmsh.model.getEntities(3):
        if wanted == 2:
            raise RefusalError("it holds a solid, but the model is 2D. Export a face in x and y.")
        return 3
    is_plane = bool(gmsh.model.getEntities(2)) and _is_flat()
    if is_plane and (wanted == 2 or (takes_flat and wanted is None)):
        return 2
    plane_remedy = " For a 2D model of this flat drawing, set model.kind or mesh.dimension = 2."
    raise RefusalError(
        "it holds no solid, and shells and beams are not supported. Close the faces into a solid, "
        f"and export that.{plane_remedy * is_plane}"
    )


def _physical_groups() -> Groups:
    groups: Groups = defaultdict(list)
    for dimension, tag in gmsh.model.getPhysicalGroups():
        name = gmsh.model.getPhysicalName(dimension, tag) or str(tag)
        members = gmsh.model.getEntitiesForPhysicalGroup(dimension, tag)
        groups[name] += [(dimension, int(member)) for member in members]
    return dict(groups)


def _draw_polygons(job: dict[str, Any]) -> Groups:
    """The polygons, joined where they meet and cut along the zones."""
    occ, named = gmsh.model.occ, [*job["polygons"].items(), *job["zones"].items()]
    faces = [(2, _face(corners)) for _, corners in named]
    pieces = occ.fragment(faces, [])[1] if len(faces) > 1 else [faces]
    groups, owners = {}, dict[Entity, str]()
    for (name, _), of_polygon in zip(named, pieces, strict=True):
        if name in job["zones"]:
            groups[name] = [piece for piece in of_polygon if piece in owners]
            if not groups[name]:
                raise RefusalError(f"the zone {name!r} lies outside all polygons. Move it.")
            continue
        for piece in of_polygon:
            if owners.setdefault(piece, name) != name:
                x, y, _ = occ.getCenterOfMass(*piece)
                x, y = (a * job["scale"] + b for a, b in zip((x, y), job["origin"], strict=True))
                raise RefusalError(
                    f"{owners[piece]!r} and {name!r} overlap, around ({x:.6g}, {y:.6g}). Give them "
                    "a common edge. A part that lies within the others belongs in mesh.zones."
                )
        groups[name] = of_polygon
    occ.remove([piece for piece in occ.getEntities(2) if piece not in owners], recursive=True)
    occ.synchronize()
    return groups


def _face(corners: list[list[float]]) -> int:
    occ = gmsh.model.occ
    points = [occ.addPoint(x, y, 0) for x, y in corners]
    lines = [occ.addLine(a, b) for a, b in zip(points, [*points[1:], points[0]], strict=True)]
    return int(occ.addPlaneSurface([occ.addCurveLoop(lines)]))


def _corners(dimension: int, tag: int) -> tuple[Any, Any]:
    box = gmsh.model.getBoundingBox(dimension, tag)
    return box[:3], box[3:]


# The mesh


def _set_sizes(job: dict[str, Any], groups: Groups, dimension: int) -> None:
    is_script = job.get("file", "").lower().endswith(".geo")
    size, diagonal = job["size"], math.dist(*_corners(-1, -1))
    if is_script and not (size or job["sizes"]):
        return  # it has its own
    if is_script:
        low, high = _corners(-1, -1)
        measure = math.prod(high[axis] - low[axis] for axis in range(dimension)) / 10  # a guess
        size = size or min(gmsh.option.getNumber("Mesh.MeshSizeMax"), diagonal / 10)
    else:
        measure, skin = (
            sum(gmsh.model.occ.getMass(*each) for each in gmsh.model.getEntities(kind))
            for kind in (dimension, dimension - 1)
        )
        size = size or _default_size(diagonal, measure, skin, dimension)
        _set({"Mesh.MeshSizeFromCurvature": _CELLS_ROUND_CIRCLE})
        _set({"Mesh.MeshSizeMin": min([_FINEST_SHARE * size, *job["sizes"].values()])})
    _require_room(job, _CELLS_PER_CUBE[dimension] * measure / size**dimension, dimension)
    _set({"Mesh.MeshSizeMax": size})
    fields = []
    for name, finer in job["sizes"].items():
        if name not in groups:
            known = ", ".join(list(groups)[:12])
            raise RefusalError(f"mesh.sizes names {name!r}, which is no group. There are {known}.")
        if finer > size:
            raise RefusalError(f"mesh.sizes.{name} is above mesh.size. Raise that instead.")
        fields += _size_fields(groups[name], finer, size, dimension)
    if fields:
        gmsh.model.mesh.field.setAsBackgroundMesh(_field("Min", FieldsList=fields))


def _default_size(diagonal: float, measure: float, skin: float, dimension: int) -> float:
    """Enough cells to show the shape, and none much wider than the walls are thick."""
    thickness = 2 * measure / skin
    wanted = min(diagonal / 20, 2 * thickness) if dimension == 3 else min(diagonal / 50, thickness)
    affordable = (_CELLS_PER_CUBE[dimension] * measure / _DEFAULT_CELLS) ** (1 / dimension)
    if dimension == 3:  # a sheet has about three cells under each square of its faces
        affordable = max(affordable, math.sqrt(3 * skin / _DEFAULT_CELLS))
    return float(max(wanted, affordable))


def _require_room(job: dict[str, Any], cell_count: float, dimension: int) -> None:
    cell_count *= 2.0 ** (dimension * job["refine"])
    if cell_count > job["most_cells"]:
        raise RefusalError(
            f"the mesh would have about {cell_count:.2g} cells, which do not fit in memory. Raise "
            "mesh.size or lower mesh.refine. STEP and IGES files are read in millimetres."
        )


def _size_fields(entities: list[Entity], finer: float, size: float, dimension: int) -> list[int]:
    """Fields that give the size `finer` on those entities, and let it grow away from them."""
    regions = [each for each in entities if each[0] == dimension]
    near = [each for each in entities if each[0] < dimension]
    near += gmsh.model.getBoundary(regions, oriented=False) if regions else []
    span = max(math.dist(*_corners(*each)) for each in near)
    sampling = int(min(max(2 * span / finer, 20), 3000 if dimension == 2 else 300))
    distance = _field("Distance", Sampling=sampling, **_lists(near))
    limits = {"SizeMin": finer, "SizeMax": size, "DistMin": finer}
    growing = _field("Threshold", InField=distance, DistMax=size / _GROWTH, **limits)
    return [growing, _field("Constant", VIn=finer, **_lists(regions))] if regions else [growing]


def _lists(entities: list[Entity]) -> dict[str, list[int]]:
    lists = defaultdict(list)
    for dimension, tag in entities:
        lists[f"{('Points', 'Curves', 'Surfaces', 'Volumes')[dimension]}List"].append(tag)
    return lists


def _field(kind: str, **options: Any) -> int:
    fields = gmsh.model.mesh.field
    tag = int(fields.add(kind))
    for name, value in options.items():
        (fields.setNumbers if isinstance(value, list) else fields.setNumber)(tag, name, value)
    return tag


def _mesh(job: dict[str, Any], dimension: int) -> None:
    """Gmsh puts the nodes of a refined or quadratic mesh on the true curves and faces."""
    mesh = gmsh.model.mesh
    _set({"Mesh.ElementOrder": 1, "Mesh.SecondOrderIncomplete": 1})
    if job["wants_quadrilaterals"] and dimension == 2:
        _set({"Mesh.RecombineAll": 1})
    mesh.generate(dimension)
    _require_room(job, sum(map(len, mesh.getElements(dimension)[1])), dimension)
    for _ in range(job["refine"]):
        mesh.refine()
    mesh.setOrder(job["order"])
    for method in ("HighOrder", "HighOrderElastic") if job["order"] == 2 else ():
        cells = mesh.getElements(dimension)[1]
        if all(mesh.getElementQualities(tags, "minSJ").min() > _POOR for tags in cells):
            break
        with suppress(Exception):  # the check of the mesh will name what stays tangled
            mesh.optimize(method)


def _save(groups: Groups, file: Path) -> None:
    gmsh.model.removePhysicalGroups()
    for name, entities in groups.items():
        gmsh.model.removePhysicalName(name)
        for dimension in sorted({dimension for dimension, _ in entities}):
            tags = [tag for of_entity, tag in entities if of_entity == dimension]
            gmsh.model.addPhysicalGroup(dimension, tags, name=name)
    _set({"Mesh.Binary": 1, "Mesh.MshFileVersion": 4.1, "Mesh.SaveAll": 0})
    gmsh.write(str(file))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
