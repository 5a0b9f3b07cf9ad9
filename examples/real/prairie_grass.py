"""Prairie Grass: run 21 from similarity and from its mast, then every run of a table.

python prairie_grass.py [prairie_grass.csv]
"""

import sys

import matplotlib.pyplot as plt

import cases
import verification

MEASURED = {50: 0.058, 200: 0.018, 800: 0.006}  # run 21, in s/m² (Barad 1958)

figure, panels = plt.subplots(1, 2 if sys.argv[1:] else 1, figsize=(9, 3.6), layout="constrained", squeeze=False)
arcs = panels[0, 0]
for name, label in [("prairie-grass", "similarity profiles"), ("prairie-grass-mast", "measured mast")]:
    result = cases.load(name).solve()
    arcs.loglog(result.times, [result.probes[f"cyq_{x:g}"] for x in result.times], label=label)
    print(name, result.probes)
arcs.plot(list(MEASURED), list(MEASURED.values()), "ko", label="measured")
arcs.set(xlabel="distance (m)", ylabel="crosswind integral / release rate (s/m²)", title="Run 21")
arcs.set_xticks(result.times, [f"{x:g}" for x in result.times])
arcs.set_xticks([], minor=True)
arcs.legend()

if sys.argv[1:]:
    sweep = verification.sweep("prairie-grass", table=sys.argv[1])
    print(sweep.scores)
    scatter = panels[0, 1]
    for probe in sweep.case.probes:
        scatter.loglog(*zip(*sweep.pairs(probe), strict=True), ".", label=f"{probe.removeprefix('cyq_')} m")
    for factor, style in [(1, "-"), (2, ":"), (0.5, ":")]:
        scatter.plot([2e-4, 0.3], [2e-4 * factor, 0.3 * factor], style, color="grey", linewidth=1)
    scatter.set(xlabel="measured (s/m²)", ylabel="predicted (s/m²)", title="All runs; dotted: a factor of 2")
    scatter.legend()
figure.savefig("prairie-grass.png", dpi=90)
