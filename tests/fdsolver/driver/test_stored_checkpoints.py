"""Checkpoints of format 1, written in mid-run by commit 8c36cd4, resume to the right answer."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from fdsolver import Axis, Grid, Problem, ProblemError, Time, solve

KINDS = {
    "series": (1.0, None, False),
    "fixed-step": (1.0, 0.005, False),
    "error-control": (lambda t: 2 * t, None, False),
    "bounded": (1.0, None, True),
}


def run(kind, **options):
    """In each, the wave goes once round the ring."""
    speed, step, bounded = KINDS[kind]
    problem = Problem(
        Grid(x=Axis(0, 1, 64, periodic=True)),
        time=Time(1, step=step, outputs=[0.5, 1]),
        velocity={"x": speed},
        diffusivity=0.002,
        initial=lambda x: 1 + np.sin(2 * np.pi * x),
    )
    return solve(problem, bounded=bounded, **options)


@pytest.mark.parametrize("kind", KINDS)
def test_it_resumes(kind, tmp_path):
    done = []
    stored = shutil.copy(Path(__file__).with_name("stored") / f"{kind}.npz", tmp_path)
    resumed = run(kind, checkpoint=stored, progress=done.append)
    assert done[0] > 0.5
    assert resumed.c == pytest.approx(run(kind, order=2 if kind == "bounded" else 4).c, abs=1e-12)
    exact = 1 + np.exp(-0.008 * np.pi**2) * np.sin(2 * np.pi * resumed.centres["x"])
    assert resumed.final == pytest.approx(exact, abs=0.02 if kind == "bounded" else 1e-4)


def test_a_run_from_when_bounded_meant_order_2_ends_at_order_2(tmp_path):
    stored = shutil.copy(Path(__file__).with_name("stored") / "bounded.npz", tmp_path)
    assert [run("bounded", checkpoint=stored).order for _ in range(2)] == [2, 2]
    assert run("bounded", checkpoint=tmp_path / "new.npz", order=2).order == 2
    with pytest.raises(ProblemError, match="other settings"):
        run("bounded", checkpoint=tmp_path / "new.npz")
