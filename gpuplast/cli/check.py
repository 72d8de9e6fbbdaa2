"""gpuplast check"""

import json
from argparse import Namespace
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, cast

from gpuplast.cli import say
from gpuplast.cli.info import read_to_show
from gpuplast.io.case import parse_override, read_case
from gpuplast.io.meshes.formats import CAD_EXTENSIONS
from gpuplast.memory import in_units
from gpuplast.model.model import Model
from gpuplast.run import check

if TYPE_CHECKING:
    from gpuplast.io.decks.wording import DeckWording


def main(options: Namespace) -> int:
    if options.plot and Path(options.case).suffix.lower() in CAD_EXTENSIONS:
        from gpuplast.plot.preview import Preview

        Preview(options.plot, read_to_show(options.case))
        say(f"{options.plot} shows the faces. Name {options.case} as the mesh.file of a case.")
        return 0
    model = read_case(
        options.case,
        dict(map(parse_override, options.set)),
        small_strain=options.small_strain,
        dialect=options.dialect,
    )
    report = check(model, backend=options.backend, device=options.device, plot=options.plot)
    if options.json:
        say(json.dumps(report, indent=2))
        return 0
    wording = cast("DeckWording | None", model._source and model._source.wording)
    cells = ", ".join(f"{count:,} {name}" for name, count in model.mesh.cell_counts.items())
    say(f"mesh: {report['nodes']:,} nodes, {wording(model, cells) if wording else cells}")
    say(f"size: {report['unknowns']:,} unknowns, {report['points']:,} integration points")
    for line in (wording.listing if wording else _listing)(model, report["selections"]):
        say(line)
    say(f"solver: {report['backend']}, {report['assembly']}, {report['linear']}")
    on_device = report["estimated_device_memory_bytes"]
    beside = f", and {in_units(on_device)} on the GPU" if on_device else ""
    say(f"memory: about {in_units(report['estimated_memory_bytes'])}{beside}")
    say(f"The {'deck' if wording else 'case'} is ready to run.")
    return 0


def _listing(model: Model, selections: Mapping[str, str]) -> Iterator[str]:
    """A line for each entry of a case, with what it catches."""
    listed: dict[str, Sequence[object]] = {
        "material": model.materials, "element": model.elements, "support": model.supports,
        "constraint": model.constraints, "contact": model.contacts, "interface": model.interfaces,
        "bar": model.bars, "load": model.loads, "probe": model.probes, "stage": model.stages,
        "section": model.sections, "line": model.lines, "diagram": model.diagrams,
    }  # fmt: skip
    entries = {f"{kind}[{k}]": each for kind in listed for k, each in enumerate(listed[kind])}
    for key, entry in (entries | (model.water._conditions() if model.water else {})).items():
        given = (getattr(entry, name, None) for name in ("name", "on", "region"))
        words = "".join(f" {word!r}" for word in given if word is not None)
        yield f"{key}{words}: {selections[key]}"
