"""Values computed with mpmath at 50 digits or more, by two independent routes."""

import json
from pathlib import Path

import pytest

import analytic

pytestmark = pytest.mark.filterwarnings("error")

REFERENCE = json.loads(Path(__file__).with_name("reference_values.json").read_text())


@pytest.mark.parametrize("name", REFERENCE)
def test_reference_values(name):
    for row in REFERENCE[name]:
        value = analytic.solution(name, **row["params"])(**row["at"])
        assert value == pytest.approx(float(row["value"]), rel=1e-10, abs=0), row


def test_inlet_does_not_overflow_at_a_high_peclet_number():
    front = analytic.solution("ogata-banks", c0=1, u=1, Dx=0.001, k=0)
    assert front(x=1, t=1) == pytest.approx(0.508916167, abs=5e-10)


@pytest.mark.parametrize(
    ("k", "expected"), [(0, 0.422814219), (1e-13, 0.422814219), (0.01, 0.420601161), (0.1, 0.401309908)]
)
def test_flux_inlet_with_decay(k, expected):
    inlet = analytic.solution("flux-inlet-1d", c0=1, u=1, Dx=1, k=k)
    assert inlet(x=1, t=1) == pytest.approx(expected, abs=5e-10)
