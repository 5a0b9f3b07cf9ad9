"""Sugar at the bottom of an unstirred cup of coffee. (Chapter Boxes 2.2 and 2.3)

The cup is 7 cm tall and 5 cm across, D = 1e-5 cm²/s, and coffee saturates at 0.58 g/cm³. The textbook
has 2 g of sugar dissolve in 5e4 s, but its own formula gives 2422 s.
"""

import numpy as np

import analytic
import fdsolver as fd

HEIGHT, AREA, SUGAR = 7.0, np.pi * 2.5**2, 2.0
cup = analytic.FixedConcentrationLayer(c0=0.58, Dz=1e-5, depth=HEIGHT)

dissolving_time = np.pi / cup.Dz * (SUGAR / (2 * AREA * cup.c0)) ** 2
arrival_time = HEIGHT**2 / (8 * cup.Dz)  # when two standard deviations span the cup
top_fraction = cup(z=HEIGHT, t=arrival_time) / cup.c0
print(f"The sugar is gone after {dissolving_time:.0f} s")
print(f"Had it lasted {arrival_time:.4g} s, the top would be at {top_fraction:.4f} of saturation")


def solved(end):
    problem = fd.Problem(
        fd.Grid(z=fd.Axis(0, HEIGHT, 200)),
        time=fd.Time(end),
        diffusivity=cup.Dz,
        boundary={"z_min": fd.Value(cup.c0), "z_max": fd.Wall()},
        probes={"top": {"z": HEIGHT}},
    )
    return fd.solve(problem)


solved_sugar = AREA * solved(dissolving_time).budget.boundaries["z_min"]
solved_top_fraction = solved(arrival_time).probes["top"] / cup.c0
print(f"Solver at those times: {solved_sugar:.4f} g dissolved; the top at {solved_top_fraction:.4f}")
