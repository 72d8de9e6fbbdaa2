"""gpuplast info"""

import json
from argparse import Namespace
from pathlib import Path

from gpuplast import checks
from gpuplast.arrays import bounds_of
from gpuplast.cli import say
from gpuplast.io.meshes.formats import CAD_EXTENSIONS, read_mesh
from gpuplast.mesh import Mesh
from gpuplast.mesh.quality import warn_of_tangled_cells


def main(options: Namespace) -> int:
    mesh = read_to_show(options.mesh)
    warn_of_tangled_cells(mesh)
    groups = {
        name: {"nodes": len(group.nodes), "facets": len(group.facets), "cells": len(group.cells)}
        for name, group in mesh.groups.items()
    }
    if options.json:
        report = {
            "dimension": mesh.dimension,
            "nodes": mesh.node_count,
            "cells": mesh.cell_counts,
            "measure": mesh.measure,
            "bounds": mesh.bounds.tolist(),
            "groups": groups,
        }
        say(json.dumps(report, indent=2))
        return 0
    say(f"{mesh.dimension}D mesh, {mesh.place(mesh.bounds[0])} to {mesh.place(mesh.bounds[1])}")
    say(f"{'area' if mesh.dimension == 2 else 'volume'}: {mesh.measure:.8g}")
    say(f"nodes: {mesh.node_count:,}")
    say(f"cells: {', '.join(f'{count:,} {name}' for name, count in mesh.cell_counts.items())}")
    say("groups:" if groups else "groups: none")
    for name, counts in groups.items():
        held = [checks.counted(count, kind[:-1]) for kind, count in counts.items() if count]
        if name.startswith(("face_", "edge_", "solid_")) and held:  # only their places tell them
            low, high = bounds_of(mesh.points[mesh.groups[name].nodes])
            held.append(f"from {mesh.place(low)} to {mesh.place(high)}")
        say(f"  {name!r}: {', '.join(held) or 'nothing on the body'}")
    return 0


def read_to_show(file: str) -> Mesh:
    """A file's mesh for a command that has no case, and so cannot be told that a drawing is 2D."""
    path = Path(file)
    if path.suffix.lower() not in CAD_EXTENSIONS or not (path.is_file() and path.stat().st_size):
        return read_mesh(path)
    from gpuplast.io.geometry.mesher import cad_mesh

    return cad_mesh(path, None, False, None, None, 0, None, takes_flat=True)
