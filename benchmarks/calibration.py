"""Measure how honest the error bars are, on every bundled case that has an exact solution.

    python benchmarks/calibration.py [--jobs N] [--update docs/error-bars.md] [CASE...]

Each case is solved to each tolerance twice: for its field, and for probes at seeded random points. The search
gets the problem alone; the exact solution is consulted afterwards, to find the true error.
"""

import argparse
import json
import re
import sys
import warnings
import zlib
from dataclasses import asdict, dataclass, replace
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import cases
from verification import error_norms, solve_to_tolerance

TOLERANCES = (1e-2, 1e-3, 1e-5)
PROBES = 4
FAINTEST_PROBE = 0.01  # of the largest value among the candidate points
PROMISED_COVERAGE, PROMISED_RATIO = 0.95, 5


@dataclass(frozen=True)
class Bar:
    """An error bar and the true error, both relative."""

    case: str
    kind: str
    tolerance: float
    reached: bool
    band: float
    error: float


def at_last_output(case: cases.Case) -> dict[str, float]:
    time = case.problem().time
    return {} if time is None else {"x" if case.mode == "march" else "t": max(time.outputs or [time.end])}


def random_probes(case: cases.Case, seed: int) -> dict[str, dict[str, float]]:
    """Points off the grid, spread as the cells are, in the region where the case measures its errors."""
    rng = np.random.default_rng([seed, zlib.crc32(case.name.encode())])
    axes, when = case.problem().grid.axes, at_last_output(case)
    points = {
        name: np.interp(rng.uniform(0, axis.cells, 2000), np.arange(axis.cells + 1), axis.faces)
        for name, axis in axes.items()
    }
    size = np.where(case.verify.region(**points, **when), np.abs(case.exact(**points, **when)), 0)
    chosen = np.flatnonzero(size >= FAINTEST_PROBE * size.max())[:PROBES]
    return {f"p{i}": {name: float(line[i]) for name, line in points.items()} | when for i in chosen}


def measure(name: str, budget: float, seed: int) -> list[Bar]:
    warnings.simplefilter("ignore")
    case, bars = cases.load(name), []
    probes = random_probes(case, seed)
    search = partial(
        solve_to_tolerance,
        order=case.order,
        bounded=case.bounded,
        region=case.verify.region,
        budget=budget,
        open_edges=[],
        threads=1,
    )
    for tolerance in TOLERANCES:
        estimate = search(replace(case.problem(), probes={}), tolerance)
        result = estimate.result
        where = dict(zip(result.centres, np.ix_(*result.centres.values()), strict=True)) | at_last_output(case)
        error = error_norms(result.final, case.exact(**where), result.volume, where=case.verify.region(**where))
        bars.append(Bar(name, "field", tolerance, estimate.reached, estimate.relative_error, error.l2))

        estimate = search(replace(case.problem(), probes=probes), tolerance)
        for label, probe in estimate.probes.items():
            exact = float(case.exact(**probes[label]))
            band, miss = probe.uncertainty / abs(exact), abs(probe.value / exact - 1)
            bars.append(Bar(name, "probe", tolerance, estimate.reached, band, miss))
    print(name, file=sys.stderr, flush=True)
    return bars


def coverage(bars: list[Bar]) -> float:
    return float(np.mean([bar.error <= bar.band for bar in bars]))


def ratios(bars: list[Bar]) -> np.ndarray:
    """The 10th percentile, the median and the 90th of the band over the true error."""
    return np.percentile([bar.band / max(bar.error, 1e-16) for bar in bars], [10, 50, 90])


def table(bars: list[Bar]) -> str:
    groups = {
        f"{kind}, {tolerance:.0e}": [bar for bar in bars if (bar.kind, bar.tolerance) == (kind, tolerance)]
        for kind in ("field", "probe")
        for tolerance in TOLERANCES
    }
    lines = [
        "| Quantity, tolerance | Error bars | Reached | Cover the error | Bar/error: median (10–90%) |",
        "|---|---|---|---|---|",
    ]
    for label, group in (groups | {f"**all, {len({bar.case for bar in bars})} cases**": bars}).items():
        reached, (low, median, high) = np.mean([bar.reached for bar in group]), ratios(group)
        spread = f"{median:.1f} ({low:.1f} to {high:.0f})"
        lines.append(f"| {label} | {len(group)} | {reached:.0%} | {coverage(group):.1%} | {spread} |")
    false = [bar for bar in bars if bar.reached and bar.error > bar.tolerance]
    worst = max(bars, key=lambda bar: bar.error / bar.band)
    return "\n".join(lines) + (
        f"\n\nIn {len(false)} of the {sum(bar.reached for bar in bars)} results that claimed their "
        f"tolerance, the true error was above it.\nThe largest true error was {worst.error / worst.band:.2g} "
        f"times its bar (`{worst.case}`)."
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--budget", type=float, default=1.5, help="seconds for each search")
    parser.add_argument("--seed", type=int, default=1, help="of the probes' positions")
    parser.add_argument("--raw", type=Path, help="save every error bar as JSON")
    parser.add_argument("--update", type=Path, help="a page whose calibration table is to be replaced")
    options = parser.parse_args()
    names = options.cases or [name for name in cases.names() if cases.load(name).exact is not None]
    with get_context("spawn").Pool(options.jobs) as pool:
        measured = pool.map(partial(measure, budget=options.budget, seed=options.seed), names, chunksize=1)
    bars = [bar for group in measured for bar in group]
    print(table(bars))
    if options.raw:
        options.raw.write_text(json.dumps(list(map(asdict, bars))))
    if options.update:
        block = r"(?s)(?<=<!-- calibration -->\n).*(?=<!-- end of calibration -->)"
        page = options.update.read_text(encoding="utf-8")
        options.update.write_text(re.sub(block, table(bars) + "\n", page), encoding="utf-8")
    return 0 if coverage(bars) >= PROMISED_COVERAGE and ratios(bars)[1] <= PROMISED_RATIO else 1


if __name__ == "__main__":
    sys.exit(main())
