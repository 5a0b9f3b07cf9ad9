"""Steps and steady states of nonlinear systems."""
