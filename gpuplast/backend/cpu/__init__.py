"""The CPU back end, and the graph and sparse-product routines that set-up runs on the host."""
