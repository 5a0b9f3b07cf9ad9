"""A diffusivity from the growth of a dye cloud. (Slides, Homework 1)

The variance along each axis is 1.53 cm² after one day and 2.34 cm² after two.
"""

import numpy as np

import analytic
import fdsolver as fd

DAY = 86400.0
times, variances = [DAY, 2 * DAY], [1.53, 2.34]

diffusivity = analytic.diffusivity_from_variances(times, variances)
initial_variance = variances[0] - 2 * diffusivity * times[0]
peak_ratio = (variances[0] / variances[1]) ** 1.5
print(f"D = {diffusivity:.4e} cm²/s, and the cloud began with a variance of {initial_variance:.2f} cm²")
print(f"As a check, a Gaussian cloud's second peak is {peak_ratio:.4f} of its first")

# The method does not need a Gaussian. Start the solver from a lopsided cloud with that variance.
scale = np.sqrt(initial_variance / 6)
tank = fd.Problem(
    fd.Grid(x=fd.Axis(-10, 16, 260)),
    time=fd.Time(times[-1], outputs=times),
    diffusivity=diffusivity,
    initial=lambda x: np.maximum(x / scale, 0) ** 5 * np.exp(-np.abs(x) / scale),
    boundary=fd.Wall(),
)
result = fd.solve(tank)
estimate = analytic.moment_method(result.times, [(result.centres["x"], c) for c in result.c])
for t, moments in zip(times, estimate.moments, strict=True):
    print(f"Solver, day {t / DAY:.0f}: variance {moments.variance:.4f} cm², skewness {moments.skewness:.3f}")
print(f"Those two profiles give D = {estimate.diffusivity:.4e} cm²/s")
