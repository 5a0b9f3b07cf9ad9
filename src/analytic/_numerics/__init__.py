"""The kernels, quadrature and superposition in time that the solutions are built from."""
