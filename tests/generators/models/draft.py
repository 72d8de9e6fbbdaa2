"""A model in the making, and the registry of the features that make it."""

import math
import random
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

import gpuplast as gp
from tests.generators.models.frame import Frame

WIDTH, HEIGHT, DEPTH = 12, 8, 2  # of the ground, in cells of 2 by 2 by 2


class Feature(NamedTuple):
    add: Callable[["Draft", random.Random], None]
    chance: float
    needs: tuple
    excludes: tuple[str, ...]


FEATURES: dict[str, Feature] = {}


def feature(chance, needs=(), excludes=()):
    """Register a function that adds to a draft, given random numbers of its own.

    Features are tried in the order of their definitions. One is added with its `chance`, if the
    draft has all the earlier ones that it `needs`, and none that it `excludes`. A tuple among its
    needs stands for any one of those.
    """

    def register(add):
        unknown = set(excludes).union(*map(_alternatives, needs)) - FEATURES.keys()
        assert not unknown, f"{add.__name__} must be defined after {unknown}"
        FEATURES[add.__name__] = Feature(add, chance, tuple(needs), tuple(excludes))
        return add

    return register


def _alternatives(need):
    return need if isinstance(need, tuple) else (need,)


class Draft:
    """A block of ground, with the parts that features have given it so far."""

    def __init__(self, seed, without=(), **frame):
        """It has none of the features `without`. Other keywords go to its `Frame`."""
        self.seed, self._without, self.frame = seed, without, Frame(2, **frame)
        self.features = []
        self.element = "Q2"
        self.cut_level = None  # the h at which the mesh is in two pieces
        self.solver = gp.Solver(linear="direct")
        self.options = {}  # any further keywords of the model
        self.stages = {}  # each stage's keywords, by its name
        self.materials, self.supports, self.loads = [], [], []
        self.constraints, self.references = [], []
        self.final_load = np.zeros(2)  # along x and h, at the end of the last stage
        for name, (add, chance, needs, excludes) in FEATURES.items():
            numbers = self.random(name)
            if numbers.random() < chance and self.fits(needs, excludes) and name not in without:
                add(self, numbers)
                self.features.append(name)

    def __str__(self):
        return " ".join(name for name in self.features if FEATURES[name].chance < 1)

    def random(self, purpose):
        return random.Random(f"{self.seed} {purpose}")

    def has(self, *names):
        """Whether it has any of those features."""
        assert set(names) <= FEATURES.keys()
        return any(name in self.features for name in names)

    def fits(self, needs, excludes):
        return all(self.has(*_alternatives(need)) for need in needs) and not self.has(*excludes)

    def in_frame(self, **frame):
        """The same draft in other units or axes."""
        return Draft(self.seed, self._without, **frame)

    def stages_from(self, name):
        names = list(self.stages)
        return names[names.index(name) :]

    def divided_stages(self, numbers):
        """The names of the stages before a random one that is not the first, and of the rest."""
        names = list(self.stages)
        place = numbers.randrange(1, len(names))
        return names[:place], names[place:]

    def change_materials(self, **changes):
        self.materials = [replace(material, **changes) for material in self.materials]

    def area(self, left, right):
        """The plain area of a level strip: of the whole ring, or for a unit thickness."""
        if self.options.get("kind") == "axisymmetric":
            return math.pi * (right**2 - left**2)
        return (right - left) * (DEPTH if self.frame.dimension == 3 else 1)

    @property
    def force(self):
        """A kilonewton, or in plane strain one for each metre of thickness."""
        is_plane = self.frame.dimension == 2 and "kind" not in self.options
        return self.frame.stress * self.frame.length ** (1 if is_plane else 2)

    def cut_in_two(self, mesh, level):
        """A copy of `mesh`, whose cells below h = `level` share no nodes with those above."""
        (block,), heights = mesh.blocks, self.frame.plain(mesh.points)[:, -1]
        on_cut, copies = np.flatnonzero(heights == level), np.arange(mesh.node_count)
        copies[on_cut] = mesh.node_count + np.arange(len(on_cut))
        is_below = self.frame.plain(mesh.centroids)[:, -1] < level
        nodes = np.where(is_below[:, None], copies[block.nodes], block.nodes)
        points = np.vstack([mesh.points, mesh.points[on_cut]])
        return gp.mesh_from_arrays(points, {block.type.name: nodes})

    def model(self):
        frame = self.frame
        size = [WIDTH, HEIGHT] if frame.dimension == 2 else [WIDTH, DEPTH, HEIGHT]
        box = gp.box_mesh(size, [length // 2 for length in size], self.element)
        cells = {block.type.name: block.nodes for block in box.blocks}
        mesh = gp.mesh_from_arrays(frame.points(box.points), cells)
        probes = {"crest": (7.1, 7.2), "floor": (10.2, 5.1), "pit": (9.3, 6.9)}
        return gp.Model(
            mesh if self.cut_level is None else self.cut_in_two(mesh, self.cut_level),
            self.materials,
            self.supports,
            self.loads,
            references=self.references,
            constraints=self.constraints,
            stages=[gp.Stage(name=name, **keywords) for name, keywords in self.stages.items()],
            steps=gp.Steps(count=2),
            probes=[gp.Probe(name, frame.place(*at)) for name, at in probes.items()],
            down=frame.vector(0, -1) if frame.angle else None,
            solver=self.solver,
            output=gp.Output(plots=False, fields="last"),
            **self.options,
        )
