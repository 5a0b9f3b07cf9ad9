"""The worked examples reach answers that were computed apart from this code, at high precision."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest
from pytest import approx

pytestmark = pytest.mark.filterwarnings("error")


def run(name):
    return SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[2] / "examples/worked" / f"{name}.py")))


def test_fishery_intake():
    found = run("fishery_intake")
    assert list(found.peaks.values()) == approx([8.147e-5, 2.698e-3, 1.032e-4, 5.033e-4, 2.304e-3], rel=5e-4)
    windows = [None, approx((0.2862, 1.3759), abs=2e-4), None, None, approx((0.483, 7.537), abs=1e-3)]
    assert list(found.days_over.values()) == windows
    assert found.peak_time / 86400 == approx(0.5156, abs=1e-4)
    assert found.solved_peak == approx(1.032e-4, rel=5e-4)


def test_dye_release():
    found = run("dye_release")
    assert (found.first_seen, found.peak_time, found.last_seen) == approx((8737.8, 9990.0, 11421.8), abs=0.05)
    assert found.peak == approx(8.9229, abs=5e-5)
    assert [found.solved[name] for name in found.moments] == approx([0.1, 8.9229, 0.1], rel=1e-4)


def test_smoke_stack():
    found = run("smoke_stack")
    assert (found.stack_distance, found.stack_peak) == approx((311.83, 0.41665), rel=2e-5)
    assert (found.leak_distance, found.leak_peak, found.danger_ends) == approx((2 / 9, 585.50, 353.46), rel=2e-5)
    assert (found.near_distance, found.near_peak) == (approx(0.375, abs=5e-4), approx(144.54, abs=5e-3))
    assert (found.solved_stack_peak, found.solved_limit) == approx((0.41665, 1), rel=1e-4)


def test_coffee_cup():
    found = run("coffee_cup")
    assert (found.dissolving_time, found.arrival_time) == approx((2422, 6.125e5), abs=0.5)
    assert (found.top_fraction, found.solved_top_fraction) == approx((0.0910, 0.0910), abs=5e-5)
    assert found.solved_sugar == approx(2, rel=1e-3)


def test_vertical_mixing():
    found = run("vertical_mixing")
    assert list(found.alphas.values()) == approx([2.7132, 2.2654, 1.8663], abs=5e-5)
    assert list(found.uniformity.values()) == approx([0.972, 0.270], abs=5e-4)
    assert found.solved_ratio == approx(0.95, abs=1e-5)


def test_change_of_moments():
    found = run("change_of_moments")
    assert (found.diffusivity, found.initial_variance, found.peak_ratio) == approx((4.6875e-6, 0.72, 0.5287), rel=1e-4)
    assert [each.variance for each in found.estimate.moments] == approx([1.53, 2.34], rel=1e-5)
    assert found.estimate.diffusivity == approx(4.6875e-6, rel=1e-5)
