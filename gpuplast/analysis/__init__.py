"""Finding equilibrium: the body, Newton's method, and stepping."""
