"""Breakthrough curves in the sand column, with measurements on top if a file of x, t and c is given.

python sand_column.py [sand_column.csv]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import cases
import verification

depths, times = (11, 17, 23), np.linspace(2, 12, 101)
probes = {f"{x} {t}": {"x": x, "t": t} for x in depths for t in times}
result = cases.load("sand-column").with_settings(probes=probes).solve()

figure, panel = plt.subplots(figsize=(6, 3.4), layout="constrained")
for x in depths:
    panel.plot(times, [result.probes[f"{x} {t}"] for t in times], label=f"{x} cm")
if sys.argv[1:]:
    measured = cases.read_table(sys.argv[1])
    panel.plot(measured.numbers("t"), measured.numbers("c"), "k.", markersize=4, label="measured")
    print(verification.run("sand-column", observations=sys.argv[1]).scores)
panel.set(xlabel="time", ylabel="relative concentration")
panel.legend()
figure.savefig("sand-column.png", dpi=90)
