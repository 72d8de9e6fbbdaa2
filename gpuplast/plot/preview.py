"""The picture that `check` draws: the numbered faces of a CAD part, and below them the model."""

import os
from io import BytesIO
from pathlib import Path

import numpy as np
from matplotlib.image import imread, imsave

from gpuplast.errors import InputError
from gpuplast.mesh import Mesh
from gpuplast.plot.faces import faces_figure, numbered_faces
from gpuplast.plot.model import model_figure
from gpuplast.plot.report import png_of
from gpuplast.problem.problem import Problem


class Preview:
    """The faces are written at once, since a case cannot be right before they are known."""

    def __init__(self, file: str | os.PathLike[str], mesh: Mesh) -> None:
        self._file = Path(file)
        if self._file.suffix.lower() != ".png":
            raise InputError(f"{file} is not the name of a PNG file. End it with .png.", "--plot")
        self._faces = png_of(faces_figure(mesh)) if numbered_faces(mesh) else None
        if self._faces:
            self._write(self._faces)

    def add_model(self, problem: Problem) -> None:
        picture = png_of(model_figure(problem))
        self._write(_stacked([self._faces, picture]) if self._faces else picture)

    def _write(self, picture: bytes) -> None:
        try:
            self._file.write_bytes(picture)
        except OSError as error:
            raise InputError(
                f"{self._file} cannot be written: {error.strerror}. Name another.", "--plot"
            ) from None


def _stacked(pictures: list[bytes]) -> bytes:
    """One PNG of several, centred one below the other."""
    images = [imread(BytesIO(each)) for each in pictures]
    width, padded = max(image.shape[1] for image in images), []
    for image in images:
        left = (width - image.shape[1]) // 2
        margins = (0, 0), (left, width - image.shape[1] - left), (0, 0)
        padded.append(np.pad(image[..., :3], margins, constant_values=1.0))
    imsave(file := BytesIO(), np.vstack(padded), format="png")
    return file.getvalue()
