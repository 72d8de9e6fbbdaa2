"""Draws the pictures of the gallery into docs/images/gallery/, from the examples as they stand.

Run it from the root of the repository: python docs/site/pictures.py [EXAMPLE ...]
"""

import argparse
import contextlib
import io
import runpy
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure
from PIL import Image

import gpuplast as gp

ROOT = Path(__file__).parents[2]
WIDTH, HEIGHT, DOTS = 8.4, 3.3, 100

# The panels of each example: a field and the options of `plot_field`, or two columns of a curve.
PANELS: dict[str, list[tuple[str, Any]]] = {
    "link.toml": [("sxx", {})],
    "lug.toml": [("mises", {"step": 8}), ("mises", {})],
    "hook.inp": [("mises", {}), ("equivalent_plastic_strain", {})],
    "nozzle.toml": [("mises", {}), ("mises", {"cut": "hypot(x - 57, y - 515) < 110"})],
    "cycle-2d.toml": [("equivalent_plastic_strain", {}), ("corner.uy", "load_factor")],
    "necking.toml": [("equivalent_plastic_strain", {}), ("end.uy", "grip.fy")],
    "rubber_bearing.toml": [("syy", {"limits": (-12, 0)})],
    "pin.toml": [("mises", {}), ("equivalent_plastic_strain", {})],
    "bolted_joint.toml": [("syy", {"limits": (-100, 300), "step": step}) for step in (1, 3)],
    "footing-2d.toml": [("displacement", {"magnification": 0}), ("mises", {"magnification": 0})],
    "slope.toml": [("mechanism", {"magnification": 0})],
    "seepage.toml": [("pore_pressure", {"magnification": 0}), ("head", {"magnification": 0})],
    "excavation.toml": [("uy", {"view": [1, 2, 1]}), ("ux", {"view": [1, 2, 1]})],
    "anchored_pit.toml": [("displacement", {})],
    "tunnel.py": [("mises", {"cut": "hypot(x, y) < 16"}), ("crown.uy", "load_factor")],
    "calibration.py": [],
}


def solved(example: str, folder: Path) -> gp.Result:
    """A finished run in the folder is used again."""
    path = ROOT / "examples" / example
    if not (folder / path.stem / "summary.json").exists():
        if path.suffix == ".py":
            with contextlib.chdir(folder):
                runpy.run_path(str(path))
        else:
            gp.solve(gp.read_case(path), folder / path.stem)
    return gp.load_result(folder / path.stem)


def draw_panels(example: str, result: gp.Result) -> Figure:
    figure, panels = new_figure(), PANELS[example]
    if result.mesh.dimension == 3:  # these axes fit themselves
        figure.set_layout_engine("none")
    for place, (name, more) in enumerate(panels, 1):
        if isinstance(more, str):
            axes = result.plot_curve(name, more, figure.add_subplot(1, len(panels), place))
            axes.locator_params(nbins=5)
        else:
            projection = "3d" if result.mesh.dimension == 3 else None
            axes = figure.add_subplot(1, len(panels), place, projection=projection)
            result.plot_field(name, axes=axes, **more)
    return figure


def draw_calibration() -> Figure:
    example = runpy.run_path(str(ROOT / "examples/calibration.py"), run_name="__main__")
    start = [300, 30_000, 300, 3000, 10]
    strains, measured = example["STRAINS"], example["measured"]
    guess, fitted = example["curves"]([start, example["fit"](measured, np.array(start))])
    axes = new_figure().add_subplot(xlabel="strain", ylabel="stress")
    axes.plot(strains, guess, "--", color="silver", label="first guess")
    axes.plot(strains, measured, ".", color="tab:orange", label="data")
    axes.plot(strains, fitted, color="black", linewidth=1, label="fit")
    axes.figure.legend(loc="outside right center", frameon=False)
    return axes.figure


def new_figure() -> Figure:
    figure = pyplot.figure(figsize=(WIDTH, HEIGHT), dpi=DOTS)
    figure.set_layout_engine("constrained", wspace=0.08)
    return figure


def save(figure: Figure, path: Path) -> None:
    """A palette of colours makes the file several times smaller."""
    figure.savefig(drawn := io.BytesIO(), format="png", bbox_inches="tight")
    pyplot.close(figure)
    image = Image.open(drawn).convert("RGB")
    image.quantize(256, Image.Quantize.MEDIANCUT).save(path, optimize=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("examples", nargs="*", default=list(PANELS), help="default: all")
    parser.add_argument("--runs", type=Path, help="a folder that keeps the runs for the next time")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = (arguments.runs or Path(scratch)).absolute()
        folder.mkdir(parents=True, exist_ok=True)
        for example in arguments.examples:
            if PANELS[example]:
                figure = draw_panels(example, solved(example, folder))
            else:
                figure = draw_calibration()
            save(figure, ROOT / f"docs/images/gallery/{Path(example).stem}.png")


if __name__ == "__main__":
    main()
