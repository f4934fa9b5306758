"""The state for a given control, and the adjoint for a given misfit, parallel in time."""
