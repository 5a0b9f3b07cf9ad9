"""A stack under an inversion: the plume along its centre plane, and the dust that reaches the ground."""

import matplotlib.pyplot as plt
import numpy as np

import cases

# More outputs than the bundled case keeps, to draw the plume all the way.
distances = np.geomspace(200, 10000, 40).round().tolist()
case = cases.from_text(cases.text("stack").replace("[500, 1000, 2000, 5000, 10000]", str(distances)))
result = case.solve()
y, z = result.centres["y"], result.centres["z"]
centre_plane = np.array([result.interpolate(y=0 * z, z=z, output=i) for i in range(len(distances))])
deposition = -result.boundary_flux("z_min")
print(f"deposited within 10 km: {-result.budget.boundaries['z_min']:.1f} of {result.budget.sources:.0f} g/s")

figure, (side, ground) = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
kilometres = result.times / 1000
bands = side.contourf(kilometres, z, 1e6 * centre_plane.T, [10, 20, 50, 100, 200, 500, 1000], norm="log", extend="max")
side.set(xlabel="x (km)", ylabel="z (m)", title="Concentration at y = 0")
figure.colorbar(bands, label="µg/m³", format="%g")
bands = ground.contourf(kilometres, y, 1e6 * deposition.T, [0.1, 0.2, 0.5, 1, 2, 5, 10], norm="log", extend="max")
ground.set(xlabel="x (km)", ylabel="y (m)", ylim=(-1500, 1500), title="Deposition")
figure.colorbar(bands, label="µg/m²/s", format="%g")
figure.savefig("stack.png", dpi=90)
