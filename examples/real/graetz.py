"""The fully developed Nusselt number in a tube and between plates, from the decay of c along the flow."""

import matplotlib.pyplot as plt
import numpy as np

import cases

figure, panels = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained", sharey=True)
for panel, (name, axis, factor) in zip(panels, [("graetz", "r", 1), ("graetz-plates", "y", 4)], strict=True):
    result = cases.load(name).solve()
    nusselt = factor * np.log(result.probes["upstream"] / result.probes["downstream"])
    print(f"{name}: Nu = {nusselt:.7f}")
    for x, profile in zip(result.times, result.c, strict=True):
        panel.plot(result.centres[axis], profile, label=f"x = {x:g}")
    panel.set(xlabel=axis, title=f"{name}: Nu = {nusselt:.5f}")
panels[0].set_ylabel("c")
figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")
figure.savefig("graetz.png", dpi=90)
