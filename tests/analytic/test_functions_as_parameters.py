"""The general forms, given a function in place of a table or a number."""

import math

import numpy as np
import pytest
from posed_problems import Posed

import analytic

pytestmark = pytest.mark.filterwarnings("error")

STREAM = {"u": 0.7, "Dx": 0.2, "k": 0.1}
X, T = np.array([0.0, 0.3, 1.0, 2.5]), np.array([[0.0], [0.4], [2.0], [7.0]])


def test_initial_sine_wave():
    wave = analytic.InitialProfile1D(cs=lambda x: np.sin(3 * x), **STREAM)
    assert wave(x=X, t=T) == pytest.approx(np.exp(-(0.1 + 9 * 0.2) * T) * np.sin(3 * (X - 0.7 * T)), abs=1e-11)


def test_a_narrow_initial_slab_is_found_without_a_hint():
    given = analytic.InitialProfile1D(cs=lambda x: 2.0 * (abs(x - 0.37) < 0.005), **STREAM)
    slab = analytic.SlabRelease1D(c0=2, length=0.01, x0=0.37, **STREAM)
    assert given(x=X, t=T) == pytest.approx(slab(x=X, t=T), abs=1e-11)


@pytest.mark.parametrize(("name", "key"), [("inlet-history-1d", "levels"), ("source-history-1d", "rates")])
@pytest.mark.parametrize(("length", "hinted"), [(0.9, False), (0.004, False), (1e-6, True)])
def test_a_pulse_as_a_function_matches_its_table(name, key, length, hinted):
    times = [0.31, 0.31 + length]
    function = {key: lambda t: 1 / length if times[0] <= t < times[1] else 0.0, "times": times * hinted}
    table = analytic.solution(name, times=times, **{key: [1 / length, 0]}, **STREAM)
    assert analytic.solution(name, **function, **STREAM)(x=X, t=T) == pytest.approx(table(x=X, t=T), abs=1e-8)


def test_an_inlet_that_decays_like_the_solute():
    fading = analytic.InletHistory1D(levels=lambda t: math.exp(-0.1 * t), **STREAM)
    held = analytic.OgataBanks(c0=1, u=0.7, Dx=0.2)
    assert fading(x=X, t=T) == pytest.approx(np.exp(-0.1 * T) * held(x=X, t=T), abs=1e-12)


def test_a_source_that_decays_like_the_solute():
    fading = analytic.SourceHistory1D(rates=lambda t: np.exp(-0.1 * t), **STREAM)
    steady = analytic.PlaneSource1D(rate=1, u=0.7, Dx=0.2)
    assert fading(x=X, t=T) == pytest.approx(np.exp(-0.1 * T) * steady(x=X, t=T), abs=1e-12)


def test_a_distributed_source_on_the_whole_line():
    source = analytic.DistributedSource1D(rate=lambda x, t: np.cos(2 * x - t), **STREAM)
    rate = 0.1 + 4 * 0.2 + 2j * 0.7
    expected = (np.exp(2j * X) * (np.exp(-1j * T) - np.exp(-rate * T)) / (rate - 1j)).real
    assert source(x=X, t=T) == pytest.approx(expected, abs=1e-9)


def test_a_distributed_source_on_a_stretch():
    stretch = {"length": 0.8, "x0": 0.2, **STREAM}
    function = analytic.DistributedSource1D(rate=lambda x, t: 1.5, **stretch)
    assert function(x=X, t=T) == pytest.approx(analytic.DistributedSource1D(rate=1.5, **stretch)(x=X, t=T), abs=1e-9)


@pytest.mark.parametrize("name", ["shear-release-2d", "shear-release-3d"])
def test_a_tidal_centre_line(name):
    tidal, still = Posed(name, 0, {"u": lambda t: np.cos(2 * t)}), Posed(name, 0, {"u": 0.0})
    at = tidal.interior()
    assert tidal.solution(**at) == pytest.approx(still.solution(**at | {"x": at["x"] - np.sin(2 * at["t"]) / 2}))


def test_a_function_that_is_not_finite_is_named():
    with pytest.raises(analytic.ParameterError, match=r"cs\(-.*\) is nan"):
        analytic.InitialProfile1D(cs=np.sqrt, Dx=1)(x=0, t=1)


def test_noise_is_refused():
    noise = np.random.default_rng(0).random
    with pytest.raises(analytic.ParameterError, match="does not converge"):
        analytic.SourceHistory1D(rates=lambda t: noise(t.shape), Dx=1)(x=1, t=1)
