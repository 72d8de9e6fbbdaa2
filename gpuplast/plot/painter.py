"""Drawing a run's pictures on a thread of their own, beside the solve and the last files.

This module loads Matplotlib only on that thread.
"""

import sys
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor, wait
from importlib import import_module
from typing import Any

from gpuplast.arrays import HostArray
from gpuplast.io.results.tables import Table
from gpuplast.mesh import Mesh
from gpuplast.model.model import Model, upright_axis
from gpuplast.plot.frame import Frame
from gpuplast.plot.surface import Surface

# While a thread runs Python, the solve waits this long for the interpreter after each of its
# kernels. The default, 5 ms, is several iterations on a GPU.
_SWITCH_SECONDS = 2e-4


class Painter:
    """Draws the pictures of a run.

    It starts at once on what needs no results: the surface of `mesh`, and the imports.
    """

    def __init__(self, model: Model, mesh: Mesh) -> None:
        self._model, self._mesh = model, mesh
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="gpuplast-painter")
        self._surface = self._thread.submit(self._prepare)

    def wait_until_prepared(self) -> None:
        """Wait for the imports. Call this before any user's code, which may use Matplotlib too."""
        wait([self._surface])

    def draw(
        self, frame: Frame, water: HostArray | None, summary: Mapping[str, Any],
        history: Mapping[str, HostArray], tables: Mapping[str, Table],
    ) -> Future[dict[str, bytes]]:  # fmt: skip
        """Start drawing the PNG files of the last step, by name."""

        def pictures() -> dict[str, bytes]:
            picture = self._picture(frame, water)
            from gpuplast.plot.report import png_of, report_figures

            figures = report_figures(self._model, summary, history, picture, frame, tables)
            return {name: png_of(figure) for name, figure in figures}

        return self._thread.submit(_yielding, pictures)

    def draw_stage(
        self, frame: Frame, water: HostArray | None, stage: str, file: str
    ) -> Future[dict[str, bytes]]:
        """Start drawing the end of a stage."""

        def pictures() -> dict[str, bytes]:
            picture = self._picture(frame, water)
            from gpuplast.plot.report import fields_figure, png_of

            return {file: png_of(fields_figure(self._model, picture, frame, stage))}

        return self._thread.submit(_yielding, pictures)

    def close(self) -> None:
        self._thread.shutdown()

    def _picture(self, frame: Frame, water: HostArray | None) -> Any:
        """The frame's mesh differs from the one that was prepared if it is an earlier stage's."""
        surface, output, fields = self._surface.result(), self._model.output, frame.fields
        from gpuplast.plot.picture import Picture

        if frame.split.mesh is not self._mesh:
            surface = Surface(frame.split.mesh, output.cut)
        motion = fields.get("mechanism", fields["displacement"])
        return Picture(surface, output.view, upright_axis(self._model), motion, water)

    def _prepare(self) -> Surface:
        surface = Surface(self._mesh, self._model.output.cut)
        _yielding(lambda: import_module("gpuplast.plot.report").warm_up())
        return surface


def _yielding(work: Callable[[], Any]) -> Any:
    """Run Python code so that it holds up other threads as little as it can."""
    usual = sys.getswitchinterval()
    if usual <= _SWITCH_SECONDS:
        return work()
    sys.setswitchinterval(_SWITCH_SECONDS)
    try:
        return work()
    finally:
        sys.setswitchinterval(usual)
