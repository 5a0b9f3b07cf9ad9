"""Shear dispersion in a pipe: the growth of the cloud's variance against K (1 + Pe²/48)."""

import matplotlib.pyplot as plt
import numpy as np

import cases

speeds = [2, 5, 10, 15, 20]
results = [cases.load("taylor-aris", parameters={"Pe": speed}).solve() for speed in speeds]
dispersion = [(result.moments("x", 1).variance - result.moments("x", 0).variance) / 2 for result in results]
print(dict(zip(speeds, dispersion, strict=True)))

figure, (cloud, law) = plt.subplots(1, 2, figsize=(9, 3), width_ratios=(2, 1), layout="constrained")
fastest = results[-1]
bands = cloud.contourf(fastest.centres["x"], fastest.centres["r"], fastest.c[0].T.clip(0), 10)
cloud.set(xlabel="x", ylabel="r", xlim=(0, 40), title=f"Pe = {speeds[-1]}, t = 1")
figure.colorbar(bands, label="c")
peclet = np.linspace(0, 21)
law.plot(peclet, 1 + peclet**2 / 48, label="1 + Pe²/48")
law.plot(speeds, dispersion, "ko", label="computed")
law.set(xlabel="Pe", ylabel="dispersion / K")
law.legend()
figure.savefig("taylor-aris.png", dpi=90)
