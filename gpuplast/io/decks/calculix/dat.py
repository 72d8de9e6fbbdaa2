"""The .dat file: tables of values at nodes and at integration points."""

from collections.abc import Iterator, Sequence

import numpy as np

from gpuplast.io.decks.calculix.surfaces import (
    contact_totals,
    contact_values,
    section_totals,
    statistics,
)
from gpuplast.io.decks.calculix.values import Values, lines, unique_labels
from gpuplast.io.decks.contact import pair_name
from gpuplast.io.decks.requests import OF_SECTIONS, Request, section_name

NODAL = {"U": "displacements (vx,vy,vz) ", "RF": "forces (fx,fy,fz) "}
AT_POINTS = {
    "S": "stresses (elem, integ.pnt.,sxx,syy,szz,sxy,sxz,syz) ",
    "E": "strains (elem, integ.pnt.,exx,eyy,ezz,exy,exz,eyz) ",
    "ME": "mechanical strains (elem, integ.pnt.,exx,eyy,ezz,exy,exz,eyz) ",
    "PEEQ": "equivalent plastic strain (elem, integ.pnt.,pe)",
}
AT_CONTACT_NODES = {
    "CDIS": ("relative contact displacement (slave node,normal,tang1,tang2)", slice(0, 3)),
    "CSTR": ("contact stress (slave node,press,tang1,tang2)", slice(3, 6)),
}
OF_PAIRS = ("CF", "CFN", "CFS")


def increment(
    values: Values, requests: Sequence[Request], time: float, step: int, number: int
) -> Iterator[str]:
    if not any("print" in request.kind and request.variables for request in requests):
        return
    yield f"\n{'':24}S T E P {step:7}\n\n\n{'':32}INCREMENT {number:5}\n\n"
    when = f"and time {fortran(time, 7):>14}"
    for request in requests:
        tail = f"for set {request.set_name or 'ALL'} {when}\n\n"
        for variable in request.variables:
            if request.kind == "node print" and variable in NODAL:
                yield from _at_nodes(values, request, variable, tail)
            elif request.kind == "element print" and variable in AT_POINTS:
                yield f"\n {AT_POINTS[variable]}{tail}"
                yield from _at_points(values, request, variable)
            elif request.kind == "contact print" and values.slaves:
                yield from _of_contact(values, request, variable, when)
        resultant = values.resultants.get(section_name(request.set_name))
        if (
            request.kind == "section print"
            and resultant
            and set(request.variables) & {*OF_SECTIONS}
        ):
            totals = section_totals(resultant).of_share(values.printed_share)
            yield from statistics(f"surface set {request.set_name} {when}", totals, False)


def fortran(value: float, digits: int) -> str:
    """A number as Fortran writes it, such as 0.5000000E+00."""
    mantissa, exponent = f"{value:.{digits - 1}E}".split("E")
    return f"0.{mantissa.replace('.', '')}E{int(exponent) + bool(value):+03}"


def _at_nodes(values: Values, request: Request, variable: str, tail: str) -> Iterator[str]:
    labels, vectors = values.at_deck_nodes(variable, request.members, request.is_local)
    if request.totals != "ONLY" or variable != "RF":
        yield f"\n {NODAL[variable]}{tail}"
        yield from lines("%10d" + "%14.6E" * 3 + "\n", labels, vectors)
    if request.totals != "NO" and variable == "RF":
        if request.is_local:  # only forces in one system of axes have a sum
            vectors = values.at_deck_nodes(variable, request.members, is_local=False)[1]
        yield f"\n total force (fx,fy,fz) {tail}"
        yield from lines(" " * 6 + "%14.6E" * 3 + "\n", vectors.sum(axis=0, keepdims=True))


def _of_contact(values: Values, request: Request, variable: str, when: str) -> Iterator[str]:
    slave = values.slaves.get(pair_name(request.set_name, request.master))
    if variable in OF_PAIRS and slave:
        totals = contact_totals(slave, variable).of_share(values.printed_share)
        subject = f"slave set {request.set_name}, master set {request.master} {when}"
        yield from statistics(subject, totals, True)
    elif variable in AT_CONTACT_NODES:
        heading, columns = AT_CONTACT_NODES[variable]
        nodal = contact_values(values.slaves.values(), values.mesh.node_count)
        labels, touching = unique_labels(values.mesh.node_labels), np.flatnonzero(nodal[:, 3])
        touching = touching[np.argsort(labels[touching])]
        yield f"\n {heading} for all contact elements {when}\n\n"
        yield from lines("%10d" + "%14.6E" * 3 + "\n", labels[touching], nodal[touching, columns])


def _at_points(values: Values, request: Request, variable: str) -> Iterator[str]:
    labels, tables = unique_labels(values.mesh.cell_labels), []
    for cells, at_points in values.at_points(variable, request.is_local):
        kept = slice(None) if request.members is None else np.isin(cells, request.members)
        cells, at_points, (count, width) = cells[kept], at_points[kept], at_points.shape[1:]
        numbers = np.repeat(labels[cells], count), np.tile(1 + np.arange(count), len(cells))
        tables.append(
            np.column_stack([*numbers, at_points.reshape(-1, width)[:, [0, 1, 2, 3, 5, 4][:width]]])
        )
    table = np.vstack(tables)
    pattern = "%10d%4d" + "%14.6E" * (table.shape[1] - 2) + "\n"
    yield from lines(pattern, table[np.argsort(table[:, 0], kind="stable")])
