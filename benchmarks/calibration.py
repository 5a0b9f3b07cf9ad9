"""Measure how honest the error bars are, on seeded problems whose answers are known independently.

    python benchmarks/calibration.py [--set held-out|tuning] [--field] [--update docs/error-bars.md] [FAMILY...]

The search gets the problem alone; the true answer is consulted afterwards. Rules and factors are chosen on the
tuning set, and figures are published from the held-out one, whose families and seeds are both different.
The exit status is 1 if the figures miss what the manual promises.
"""

import argparse
import json
import re
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from unittest import mock

import numpy as np
from calibration_problems import FAMILIES, KNOWN_EVERYWHERE, SETS, draw

from fdsolver import Result
from verification import solve_to_tolerance

FIRST_SEED = {"tuning": 0, "held-out": 4000}
# The true answers are computed to this relative accuracy or better.
KNOWN_TO = 1e-10
# By its dimensions, a family takes only every so many seeds, since each dimension costs about five times as much.
STRIDE = {1: 1, 2: 2, 3: 4}
LEAST_COVERAGE, MOST_DECLINED, WIDEST_MEDIAN = 0.99, 0.1, 5


@dataclass(frozen=True)
class Bar:
    """An error bar and the true error, both relative to the true value."""

    family: str
    seed: int
    tolerance: float
    reached: bool
    band: float
    error: float
    seconds: float

    @property
    def covers(self) -> bool:
        return self.error <= self.band + KNOWN_TO

    @property
    def false_claim(self) -> bool:
        return self.reached and self.error > self.tolerance

    @property
    def ratio(self) -> float:
        return max(self.band, KNOWN_TO) / max(self.error, KNOWN_TO)


def measure(job: tuple[str, int], budget: float, field: bool = False) -> Bar:
    """The bar of the problem's probe, or of its whole `field`."""
    posed, began = draw(*job), time.process_time()
    problem = replace(posed.problem, probes={}) if field else posed.problem
    # The budget is counted in processor time, so that the figures do not depend on what else the machine is doing.
    with warnings.catch_warnings(action="ignore"), mock.patch("time.monotonic", time.process_time):
        estimate = solve_to_tolerance(
            problem, posed.tolerance, order=posed.order, budget=budget, open_edges=[], threads=1
        )
    seconds = time.process_time() - began
    if field:
        band, error = estimate.relative_error, field_error(estimate.result, posed.formula)
    else:
        ((name, true),) = posed.true.items()
        probe = estimate.probes[name]
        band, error = probe.uncertainty / abs(true), float(np.nan_to_num(abs(probe.value / true - 1), nan=1.0))
    return Bar(*job, posed.tolerance, estimate.reached, band, error, seconds)


def field_error(result: Result, formula: Callable[..., float]) -> float:
    """Relative, in the L2 norm over the cell centres."""
    true = np.vectorize(formula, otypes=[float])(
        **dict(zip(result.centres, np.ix_(*result.centres.values()), strict=True))
    )
    return float(np.sqrt(np.sum(result.volume * (result.final - true) ** 2) / np.sum(result.volume * true**2)))


def holds(bars: list[Bar]) -> bool:
    return bool(
        np.mean([bar.covers for bar in bars]) >= LEAST_COVERAGE
        and not any(bar.false_claim for bar in bars)
        and np.mean([not bar.reached for bar in bars]) <= MOST_DECLINED
        and np.median([bar.ratio for bar in bars]) <= WIDEST_MEDIAN
    )


def table(bars: list[Bar]) -> str:
    families = dict.fromkeys(bar.family for bar in bars)
    groups = {f"`{family}`": [bar for bar in bars if bar.family == family] for family in families}
    lines = [
        '| Family | Problems | Bar covers the error | False "reached" | Declined | Median bar/error |',
        "|---|---|---|---|---|---|",
    ]
    for label, group in (groups | {"**all**": bars}).items():
        covered, declined = np.mean([(bar.covers, not bar.reached) for bar in group], axis=0)
        false, ratio = sum(bar.false_claim for bar in group), np.median([bar.ratio for bar in group])
        lines.append(f"| {label} | {len(group)} | {covered:.1%} | {false} | {declined:.1%} | {ratio:.1f} |")
    worst = min(bars, key=lambda bar: bar.ratio)
    return "\n".join(lines) + (
        f"\n\nThe largest error was {1 / worst.ratio:.2g} times its bar (`{worst.family}`, seed {worst.seed})."
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("families", nargs="*", metavar="FAMILY")
    parser.add_argument("--set", choices=list(SETS), default="held-out")
    parser.add_argument("--field", action="store_true", help="drop the probe, and judge the bar of the field's norm")
    parser.add_argument("--seeds", type=int, default=20, help="problems from each 1-D family")
    parser.add_argument("--first-seed", type=int, help="by default 0 for tuning and 4000 for the held-out set")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--budget", type=float, default=20, help="processor seconds for each search")
    parser.add_argument("--raw", type=Path, help="save every error bar as JSON, as they come")
    parser.add_argument("--update", type=Path, help="a page whose calibration table is to be replaced")
    options = parser.parse_args()
    if unknown := set(options.families) - set(FAMILIES):
        parser.error(f"no family is called {min(unknown)}; choose from: {', '.join(FAMILIES)}")
    first = FIRST_SEED[options.set] if options.first_seed is None else options.first_seed
    families = options.families or [family.__name__ for family in SETS[options.set]]
    families = [family for family in families if family in KNOWN_EVERYWHERE or not options.field]
    stride = {family: STRIDE[len(draw(family, first).problem.grid.names)] for family in families}
    jobs = [
        (family, first + seed) for seed in range(options.seeds) for family in families if seed % stride[family] == 0
    ]
    bars = []
    with get_context("spawn").Pool(options.jobs) as pool:
        for bar in pool.imap(partial(measure, budget=options.budget, field=options.field), jobs):
            bars.append(bar)
            if options.raw:
                options.raw.write_text(json.dumps(list(map(asdict, bars))))
            if not (bar.covers and bar.reached):
                print(bar, file=sys.stderr, flush=True)
    print(table(bars), f"\nThe searches took {sum(bar.seconds for bar in bars):.0f} s of processor time.")
    if options.update:
        block = r"(?s)(?<=<!-- calibration -->\n).*(?=<!-- end of calibration -->)"
        page = options.update.read_text(encoding="utf-8")
        options.update.write_text(re.sub(block, table(bars) + "\n", page), encoding="utf-8")
    return 0 if holds(bars) else 1


if __name__ == "__main__":
    sys.exit(main())
