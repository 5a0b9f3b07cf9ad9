"""Smith and Hutton's turning flow, and its outlet profile against four published points for each Pe."""

import matplotlib.pyplot as plt
import numpy as np

import cases

PUBLISHED = {10: [1.146, 0.775, 0.480, 0.227], 100: [1.836, 1.288, 0.480, 0.070]}

figure, (field, outlet) = plt.subplots(1, 2, figsize=(9, 3), width_ratios=(2, 1), layout="constrained")
x = np.linspace(0.02, 1, 50)
for peclet, published in PUBLISHED.items():
    result = cases.load("smith-hutton", parameters={"Pe": peclet}).solve()
    outlet.plot(x, result.interpolate(x=x, y=0 * x), label=f"Pe = {peclet}")
    (points,) = outlet.plot([0.2, 0.4, 0.6, 0.8], published, "ko", markersize=4)
    print(f"Pe = {peclet}:", result.probes)
points.set_label("published")
outlet.set(xlabel="x", ylabel="c", title="The outlet")
outlet.legend()

bands = field.contourf(result.centres["x"], result.centres["y"], result.final.T.clip(0, 2), np.linspace(0, 2, 11))
field.set(xlabel="x", ylabel="y", title=f"Pe = {peclet}")
figure.colorbar(bands, label="c")
figure.savefig("smith-hutton.png", dpi=90)
