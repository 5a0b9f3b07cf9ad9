"""Pulses and schedules supply all that they should, at a cost in proportion to their number."""

import math

import numpy as np
import pytest

from fdsolver import (
    AccuracyWarning,
    Axis,
    Flux,
    Function,
    Grid,
    Outflow,
    Problem,
    Source,
    Time,
    Value,
    Wall,
    find_jumps,
    solve,
)


def opaque(function):
    return lambda t: function(np.asarray(t))


def tank(end, *, step=None, stepper="auto", cells=12, **given):
    given = {"diffusivity": 10 / end, "boundary": Wall()} | given
    return solve(Problem(Grid(x=Axis(0, 1, cells)), time=Time(end, step=step, stepper=stepper), **given))


def bell(t, centre, deviation):
    return np.exp(-0.5 * ((t - centre) / deviation) ** 2) / (deviation * math.sqrt(2 * math.pi))


@pytest.mark.parametrize(("stepper", "changing"), [("explicit", False), ("implicit", False), ("explicit", True)])
@pytest.mark.parametrize(
    "rate",
    [
        lambda t: bell(t, 43200, 600),
        lambda t: bell(t, 31007, 0.5),
        lambda t: np.exp(-t / 0.1) / 0.1,
        lambda t: math.exp(-(((t - 7e4) / 3) ** 2)) / (3 * math.sqrt(math.pi)),
        lambda t: 0 if t < 5e4 else math.exp((5e4 - t) / 2) / 2,
        lambda t: 1 / (2 * np.cosh(t - 100.5) ** 2),
        opaque(lambda t: bell(t, 31007, 3)),
        opaque(lambda t: np.exp(-t / 0.01) / 0.01),
    ],
)
def test_a_brief_pulse_in_a_long_run_supplies_its_amount(rate, changing, stepper):
    medium = {"diffusivity": lambda t: 1e-4 + 1e-9 * t} if changing else {}
    result = tank(86400, stepper=stepper, source=rate, **medium)
    assert result.budget.final == pytest.approx(1, rel=2e-5)


@pytest.mark.filterwarnings("error")
def test_a_late_release_whose_unused_branch_overflows():
    result = tank(3e7, source=lambda t: np.where(t > 1e7, np.exp((1e7 - t) / 5) / 5, 0))
    assert result.budget.final == pytest.approx(1, rel=1e-6)


def test_a_faint_pulse_on_a_changing_background():
    def inlet(t):
        return 2 + np.cos(2 * np.pi * t / 1e5) + 1e-2 * np.exp(-(((t - 61000) / 5) ** 2))

    result = tank(1e5, boundary={"x_min": Flux(inlet), "x_max": Wall()})
    assert result.budget.final - 2e5 == pytest.approx(5e-2 * math.sqrt(math.pi), rel=1e-2)


def test_a_brief_spell_of_decay():
    assert tank(1e4, initial=1, decay=lambda t: bell(t, 777, 0.2)).budget.final == pytest.approx(1 / math.e, rel=1e-5)


@pytest.mark.filterwarnings("ignore:equation.source has a feature")
def test_a_puff_that_is_both_brief_and_narrow():
    result = tank(1e4, source=lambda x, t: np.exp(-(((x - 0.37) / 1e-3) ** 2) - ((t - 4321) / 0.1) ** 2))
    assert result.budget.final == pytest.approx(math.pi * 1e-4, rel=1e-5)


@pytest.mark.parametrize("hide", [opaque, lambda function: function])
def test_a_fixed_step_does_not_miss_a_pulse(hide):
    result = tank(1000, step=10, cells=6, diffusivity=1e-4, source=hide(lambda t: bell(t, 333.3, 0.4)))
    assert result.budget.final == pytest.approx(1, rel=1e-3)


def shift(t):
    hour = t - 24 * int(t / 24)
    return 1.0 if 9 <= hour < 10 else 0.0


@pytest.mark.parametrize(
    "rate",
    [
        lambda t: np.where((t % 24 >= 9) & (t % 24 < 10), 1.0, 0.0),
        lambda t: 9 <= t % 24 < 10,
        lambda t: np.floor(t) % 24 == 9,
        lambda t: np.cos(2 * np.pi * (t - 9.5) / 24) > math.cos(math.pi / 24),
        opaque(lambda t: (t % 24 >= 9) & (t % 24 < 10)),
        shift,
    ],
)
def test_a_daily_schedule_gives_every_dose(rate):
    result = tank(64 * 24, source=rate)
    assert result.budget.final == pytest.approx(64, rel=1e-9)
    assert not result.warnings


def test_a_search_that_gives_up_says_so():
    with pytest.warns(AccuracyWarning, match="equation.source has more jumps along t than the search could place"):
        result = tank(1, step=0.1, diffusivity=1e-3, source=lambda t: t % 1e-7 < 3e-8)
    assert [found.kind for found in result.unresolved] == ["unsearched"]


def test_jumps_and_kinks_of_a_python_function_are_found_to_round_off():
    def rate(t):
        return max(0, math.sin(t)) + (2 if (t - 5) ** 2 < 1e-12 else 0)

    expected = [math.pi, 5 - 1e-6, 5 + 1e-6, 2 * math.pi]
    assert find_jumps(Function(rate, ["t"]), {"t": (1, 7)}) == {"t": pytest.approx(expected, rel=1e-15)}


def spills(count, rate):
    places = np.random.default_rng(0).uniform(0.05, 0.95, (count, 2))
    return [Source({"x": x, "y": y}, **rate(k / count, (k + 1.5) / (count + 1))) for k, (x, y) in enumerate(places)]


@pytest.mark.filterwarnings("ignore::fdsolver.AccuracyWarning")
def test_many_switched_sources_add_up_to_what_they_do_in_small_groups():
    def run(sources):
        grid = Grid(x=Axis(0, 1, 14), y=Axis(0, 1, 12))
        problem = Problem(grid, time=Time(1), diffusivity=0.05, sources=sources, boundary=Wall())
        return solve(problem, time_tolerance=1e-11).final

    sources = spills(9, lambda start, until: {"rate": lambda t: 1 + t, "start": start, "until": until})
    sources += [Source({"y": 0.3}, rate=lambda x: x, until=0.4), Source({}, rate=2, start=0.5)]
    sources += [Source({"x": 0.5, "y": 0.5}, rate=1)]
    np.testing.assert_allclose(run(sources), run(sources[:6]) + run(sources[6:]), atol=1e-8)


@pytest.mark.filterwarnings("ignore::fdsolver.AccuracyWarning")
def test_each_of_many_rates_is_evaluated_only_while_it_is_on():
    def evaluations(count):
        calls = []

        def window(start, until):
            return {"rate": lambda t: calls.append(0) or np.where((t > start) & (t < until), 1.0, 0.0)}

        sources = spills(count, window)
        grid = Grid(x=Axis(0, 1, 8), y=Axis(0, 1, 8))
        total = solve(Problem(grid, time=Time(2), diffusivity=0.05, sources=sources, boundary=Wall())).budget.final
        assert total == pytest.approx(sum((k + 1.5) / (count + 1) - k / count for k in range(count)))
        return len(calls)

    assert evaluations(60) < 5 * evaluations(15)


@pytest.mark.filterwarnings("error")
def test_the_remnant_of_a_pulse_that_has_left_is_no_undershoot():
    ends = {"x_min": Value(lambda t: t < 0.01), "x_max": Outflow()}
    result = solve(Problem(Grid(x=Axis(0, 3, 90)), time=Time(12), velocity=1, diffusivity=0.02, boundary=ends))
    assert max(result.max, -result.min) < 1e-12
