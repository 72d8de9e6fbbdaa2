"""What a random model may have. Numbers are in metres and kilonewtons, and `Frame` converts them.

The modules are in the order in which their features are tried.
"""

from tests.generators.models.features import analysis, ground, holding, loads, structures

__all__ = ["analysis", "ground", "holding", "loads", "structures"]
