"""Random ground models that mix stages, constraints, water and searches, checked by invariances.

Each model is solved as it is, and again in ways that must not change its answer. A seed always
gives the same model, and a new feature leaves the other choices of every seed as they were.

To add a feature, write a function under `@feature` in `features/`. To add a check, write one
under `@invariance` in `invariances.py`.
"""

from tests.generators.models import features

__all__ = ["features"]
