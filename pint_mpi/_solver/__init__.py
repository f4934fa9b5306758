"""The public solver, and what it returns."""
