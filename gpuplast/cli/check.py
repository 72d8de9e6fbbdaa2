"""gpuplast check"""

import json
from argparse import Namespace
from collections.abc import Sequence

from gpuplast.cli import say
from gpuplast.io.case import parse_override, read_case
from gpuplast.memory import in_units
from gpuplast.run import check


def main(options: Namespace) -> int:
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
    cells = ", ".join(f"{count:,} {name}" for name, count in model.mesh.cell_counts.items())
    say(f"mesh: {report['nodes']:,} nodes, {cells}")
    say(f"size: {report['unknowns']:,} unknowns, {report['points']:,} integration points")
    listed: dict[str, Sequence[object]] = {
        "material": model.materials, "element": model.elements, "support": model.supports,
        "constraint": model.constraints, "load": model.loads, "probe": model.probes,
        "stage": model.stages,
    }  # fmt: skip
    entries = {f"{kind}[{k}]": each for kind in listed for k, each in enumerate(listed[kind])}
    for key, entry in (entries | (model.water._conditions() if model.water else {})).items():
        given = (getattr(entry, name, None) for name in ("name", "on", "region"))
        words = "".join(f" {word!r}" for word in given if word is not None)
        say(f"{key}{words}: {report['selections'][key]}")
    say(f"solver: {report['backend']}, {report['assembly']}, {report['linear']}")
    on_device = report["estimated_device_memory_bytes"]
    beside = f", and {in_units(on_device)} on the GPU" if on_device else ""
    say(f"memory: about {in_units(report['estimated_memory_bytes'])}{beside}")
    say("The case is ready to run.")
    return 0
