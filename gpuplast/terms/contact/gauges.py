"""A pairing on a back end: the matrix G that gives the relative displacements in their frames."""

from functools import cached_property

import numpy as np

from gpuplast.arrays import Array, HostArray
from gpuplast.assembly.layout import Layout
from gpuplast.assembly.mapping import transposed
from gpuplast.assembly.scatter import GaugeAssembly
from gpuplast.backend import BlockMatrix, Pattern
from gpuplast.terms.contact.pairing import Pairing


class Gauges:
    """G in `gather`, and its transpose in `scatter`."""

    def __init__(self, layout: Layout, pairing: Pairing) -> None:
        self.pairing, self._layout = pairing, layout
        jumps, surfaces, to_device = pairing.jumps, pairing.surfaces, layout.backend.to_device
        self._rows_of_nodes = layout.rows_of_user[surfaces.nodes]
        # A node that is not paired gets a block of zeros, so that no matrix is empty.
        lengths = np.diff(jumps.indptr)
        lone = np.flatnonzero(lengths == 0)
        rows = np.append(np.arange(len(lengths)).repeat(lengths), lone)
        columns = self._rows_of_nodes[np.append(jumps.indices, surfaces.rows_on[lone])]
        order = np.lexsort((columns, rows))
        weights = np.append(jumps.data, np.zeros(len(lone)))[order]
        starts = np.append(0, np.cumsum(np.maximum(lengths, 1)))
        pattern = Pattern.stored(starts, columns[order], layout.row_count)
        blocks = to_device(weights[:, None, None] * pairing.frames[rows[order]])
        self.gather = BlockMatrix(pattern.moved(to_device), blocks)
        self.scatter = transposed(layout.backend, self.gather)

    @cached_property
    def assembly(self) -> GaugeAssembly:
        return GaugeAssembly(self._layout, self.gather, self.scatter)

    def measure(self, nodal: Array, values: Array) -> Array:
        """Put G u into `values` (nodes, d), and return them as array code wants them."""
        self._layout.backend.multiply(self.gather, nodal, values.reshape(-1))
        return values.T

    def add_forces(self, values: Array, force: Array) -> None:
        self._layout.backend.multiply(self.scatter, values.reshape(-1), force, 1.0, force)

    def joined_rows(self, has_margin: bool = False) -> HostArray:
        """The pairs of the layout's rows that Gᵀ D G joins, each once.

        With a margin, they are enough for a node to slide on to the next facet.
        """
        from scipy.sparse import csr_array, triu

        surfaces, joined = self.pairing.surfaces, 1.0 * (self.pairing.jumps != 0)
        if has_margin:
            around, rows = surfaces.to.adjacency.tocoo(), surfaces.rows_to
            places, shape = (rows[around.row], rows[around.col]), (len(surfaces.nodes),) * 2
            joined = joined + joined @ csr_array((around.data, places), shape)
        return np.asarray(self._rows_of_nodes[np.column_stack(triu(joined.T @ joined).nonzero())])
