"""Contact between two surfaces: mortar gaps, an augmented Lagrangian and Coulomb friction."""
