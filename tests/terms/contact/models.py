"""Small models with contact, which the tests of this folder share."""

from dataclasses import replace

import numpy as np

import gpuplast as gp
from gpuplast.mesh import Group
from tests.support import joined, moved

YOUNG, POISSON = 1000.0, 0.3
ELASTIC = gp.Elastic(young=YOUNG, poisson=POISSON)


def with_groups(mesh, **masks):
    """The mesh with groups of nodes, and with its two parts' cells as "lower" and "upper"."""
    groups = {name: Group(np.flatnonzero(mask)) for name, mask in masks.items()}
    for name, part in zip(("lower", "upper"), mesh.groups.values(), strict=True):
        cells = np.flatnonzero(np.isin(mesh.blocks[0].nodes[:, 0], part.nodes))
        groups[name] = Group(part.nodes, cells=cells)
    return replace(mesh, groups=groups)


def blocks(element="Q1", dimension=2, gap=0.0, lengths=(1, 1), cells=(4, 3), start=0.0, skew=0.0):
    """An upper block of height 1 over a lower one, which ends at y = 1.

    The faces that meet are "sole" and "table", and the outer ones "top" and "base".
    """
    parts, more = [], dimension - 2
    for k, (length, count) in enumerate(zip(lengths, cells, strict=True)):
        part = gp.box_mesh([length, 1, *[1] * more], [count, 2, *[2 + k] * more], element)
        points = part.points.copy()
        if skew:  # inner corners move, and edges stay straight
            shift = skew * np.interp(points[:, 0], [0, length / count, length], [0, 1, 0])
            points[:, 0] += shift * (1 - 2 * k) * (points[:, -1] if more and element == "Q1" else 1)
        points[:, :2] += k * np.array([start, 1 + gap])
        parts.append(moved(part, points))
    mesh = joined(*parts)
    y, is_upper = mesh.points[:, 1], np.arange(mesh.node_count) >= parts[0].node_count
    return with_groups(
        mesh, base=y == 0, table=~is_upper & np.isclose(y, 1), top=np.isclose(y, 2 + gap),
        sole=is_upper & np.isclose(y, 1 + gap),
    )  # fmt: skip


def pressed(mesh, contact, top=None, loads=(), materials=ELASTIC, **more):
    """The blocks on rollers, under `loads` or with their top moved by `top`."""
    supports = [gp.Support("base", uy=0, name="base"), gp.Support("x == 0", ux=0)]
    supports += [gp.Support("z == 0", uz=0)] * (mesh.dimension == 3)
    supports += [] if top is None else [gp.Support("top", uy=top, name="top")]
    more.setdefault("steps", gp.Steps(count=1))
    return gp.Model(mesh, materials, supports, loads, contacts=contact, **more)


def dragged(mesh, path, count, friction=0.3, pressure=1.0, materials=ELASTIC, keys=(), **more):
    """The upper block is pressed on over the first leg, while its top follows `path` along x."""
    fixed = dict.fromkeys(["ux", "uy", "uz"][: mesh.dimension], 0)
    across = {"uz": 0} if mesh.dimension == 3 else {}
    supports = [
        gp.Support("base", **fixed, name="base"),
        gp.Support("top", ux=1, **across, path=path, name="top"),
    ]
    contact = gp.Contact("sole", "table", name="seat", friction=friction, **dict(keys))
    steps = gp.Steps([0, *[1] * (len(path) - 1)], count)
    load = gp.Pressure("top", pressure)
    return gp.Model(mesh, materials, supports, load, steps=steps, contacts=contact, **more)


def ball_on_block(element, radius, cells=(8, 7)):
    """A quarter of a ball's cap on a block. The mesh is finest where they touch, at the origin."""
    parts = []
    for k, count in enumerate(cells):
        part = gp.box_mesh([1, 1, 1], [count, 6, count], element)
        counts = np.array([count, 6, count])
        fine = np.arange(counts.max() + 1) * 1.25 / (count - 3)
        x, y, z = (
            np.interp(axis * n, range(n + 1), np.append(fine[: n - 2], [2.5, 6, 16]))
            for axis, n in zip(part.points.T * 1.0, counts, strict=True)
        )
        if not k:  # mirrored twice, so that no cell turns inside out
            x, z, y = z, x, -y
        points = np.column_stack([x, y + k * (x**2 + z**2) / (2 * radius), z])
        parts.append((moved(part, points), part.points[:, 1]))
    mesh, levels = joined(*(part for part, _ in parts)), np.concatenate([y for _, y in parts])
    is_upper = np.arange(mesh.node_count) >= parts[0][0].node_count
    return with_groups(
        mesh, table=~is_upper & (levels == 0), base=~is_upper & (levels == 1),
        sole=is_upper & (levels == 0), top=is_upper & (levels == 1),
    )  # fmt: skip


def run(model, backend="cpu", **solver):
    """The history by column, and the state of the first contact at the end."""
    simulation = gp.Simulation(model.replace(solver=gp.Solver(**solver)), backend=backend)
    rows = [step.row for step in simulation]
    history = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return history, simulation._engine.body.contacts[0].surface_results()
