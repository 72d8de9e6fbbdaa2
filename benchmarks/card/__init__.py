"""One visit to a real GPU, within a time limit: `python -m benchmarks --only card`.

`visit` decides what runs when, and `parts` starts each piece of work as a process that runs
`worker`. The work is in `gpu_tests`, `catalogue` and `kernels`. `findings` keeps what was found,
of which `tables` and `pictures` make the report.
"""
