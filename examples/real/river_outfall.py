"""An outfall near the left bank of a river: profiles across it at five distances downstream."""

import matplotlib.pyplot as plt

import cases

result = cases.load("river-outfall").solve()
print(f"decayed within 20 km: {result.budget.decay:.1f} of {result.budget.sources:.0f} g/s;", result.probes)

figure, panel = plt.subplots(figsize=(6, 3.4), layout="constrained")
for x, profile in zip(result.times, result.c, strict=True):
    panel.plot(result.centres["y"], profile, label=f"{x / 1000:g} km downstream")
panel.set(xlabel="distance from the left bank (m)", ylabel="concentration (g/m³)")
panel.legend()
figure.savefig("river-outfall.png", dpi=90)
