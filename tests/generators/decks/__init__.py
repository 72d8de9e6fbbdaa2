"""Small random decks, which gpuplast-ccx must answer as ccx does.

    python -m tests.generators.decks 1 100

To add a feature, write one function in the module of its subject:

    @feature(OPENING, "named", chance=0.2)
    def step_name(deck, step):
        step.parameters.append(f"NAME=S{step.index}")

`registry.py` has the places at which a feature may write. Each feature draws from a random stream
of its own, so a new one changes only the decks that have it.
"""
