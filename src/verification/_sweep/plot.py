"""The figure of a sweep."""

from os import PathLike

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fdsolver import save_figure

from .results import Sweep


def plot_sweep(sweep: Sweep, path: str | PathLike[str] | None) -> Figure:
    figure = Figure(figsize=(6.4, 5.6), dpi=120, layout="constrained")
    axes = figure.add_subplot()
    (_draw_trends if sweep.scores is None else _draw_agreement)(axes, sweep)
    for text in axes.legend(fontsize=8, frameon=False).get_texts():
        text.set_parse_math(False)
    figure.suptitle(sweep.case.title.replace("$", r"\$"), wrap=True)
    if path is not None:
        save_figure(figure, path)
    return figure


def _draw_agreement(axes: Axes, sweep: Sweep) -> None:
    pairs = {name: np.transpose(found) for name in sweep.case.probes if (found := sweep.pairs(name))}
    for name, (observed, predicted) in pairs.items():
        axes.plot(observed, predicted, "o", markersize=4, alpha=0.8, label=f" {name}")
    everything = np.concatenate(list(pairs.values()), axis=1)
    if everything.min() > 0:
        axes.set(xscale="log", yscale="log")
    ends = np.array([everything.min(), everything.max()])
    axes.plot(ends, ends, color="grey", linewidth=1, zorder=1)
    for factor, label in ((2, " factor of two"), (0.5, None)):
        axes.plot(ends, factor * ends, "--", color="grey", linewidth=1, zorder=1, label=label)
    axes.set(xlabel="observed", ylabel="predicted")
    axes.set_title(str(sweep.scores), fontsize=9)


def _draw_trends(axes: Axes, sweep: Sweep) -> None:
    """Against the first parameter that varies, unless its values repeat: then against the row."""
    runs = {row: run for row, run in enumerate(sweep.runs, 1) if run.summary}
    along = next((n for n in sweep.varied if len({run.parameters[n] for run in runs.values()}) == len(runs)), None)
    places = {row: run.parameters[along] if along else row for row, run in runs.items()}
    rows = sorted(places, key=places.__getitem__)
    curves = {name: [runs[row].probes[name].value for row in rows] for name in sweep.case.probes}
    for name, values in (curves or {"max": [runs[row].summary["max"] for row in rows]}).items():
        axes.plot([places[row] for row in rows], values, "o-" if along else "o", markersize=4, label=f" {name}")
    axes.set(xlabel=along or "row", ylabel="value")
