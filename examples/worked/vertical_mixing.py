"""How far below a diffuser on the bed is a river mixed over its depth? (Chapter Exercise 2.11)

The river is 1 m deep and flows at 0.15 m/s. The mixing time is h²/(α·D), and α does not depend on D.
"""

from scipy.optimize import brentq

import analytic
import fdsolver as fd

DEPTH, SPEED, DIFFUSIVITY = 1.0, 0.15, 1e-3
plume = analytic.MixingLidPlume(rate=1, u=SPEED, Dz=DIFFUSIVITY, z0=0, lid=DEPTH)

distances, alphas = {}, {}
for ratio in (0.90, 0.95, 0.98):
    distances[ratio] = brentq(lambda x, ratio=ratio: plume(x=x, z=DEPTH) / plume(x=x, z=0) - ratio, 1, 1e3)
    alphas[ratio] = DEPTH**2 * SPEED / (DIFFUSIVITY * distances[ratio])
    print(f"Surface/bed = {ratio:.2f} at {distances[ratio]:.2f} m, so α = {alphas[ratio]:.4f}")

river = fd.Problem(
    fd.Grid(z=fd.Axis(0, DEPTH, 32)),
    time=fd.March(distances[0.95]),
    velocity={"x": SPEED},
    diffusivity=DIFFUSIVITY,
    sources=[fd.Source(at={"x": 0, "z": 0}, rate=1)],
    boundary=fd.Wall(),
    probes={"bed": {"z": 0}, "surface": {"z": DEPTH}},
)
probes = fd.solve(river).probes
solved_ratio = probes["surface"] / probes["bed"]
print(f"Solver at {distances[0.95]:.2f} m: surface/bed = {solved_ratio:.5f}")

# The rule of thumb t = h²/(8·D) holds for a release at mid-depth, and not for one at a wall.
uniformity = {}
for place, height in {"mid-depth": DEPTH / 2, "the bed": 0.0}.items():
    release = analytic.ReflectingBoxRelease1D(mass=1, Dx=DIFFUSIVITY, x0=height, width=DEPTH)
    least, most = release(x=[DEPTH, height], t=DEPTH**2 / (8 * DIFFUSIVITY))
    uniformity[place] = least / most
    print(f"After h²/(8·D), a release at {place} has min/max = {uniformity[place]:.3f}")
