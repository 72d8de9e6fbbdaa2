"""An order of nodes that several formats share."""

UPRIGHTS_FIRST = {
    "wedge15": [*range(9), 12, 13, 14, 9, 10, 11],
    "hex20": [*range(12), 16, 17, 18, 19, 12, 13, 14, 15],
}
"""Exodus, Nastran and .frd list the upright edges before the top's. The swap is its own inverse."""
