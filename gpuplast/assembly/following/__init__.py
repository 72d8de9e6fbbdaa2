"""What follows the body at finite strain: loads, and constraints that turn."""
