"""Every stepper on a 2×2 system, with no grid: a damped rotation, whose solution is known."""

import numpy as np
import pytest

from fdsolver._integrators.embedded.stepper import Embedded
from fdsolver._integrators.explicit import Explicit
from fdsolver._integrators.exponential import Exponential
from fdsolver._integrators.radau import Radau
from fdsolver._integrators.rational import Rational
from fdsolver._integrators.steady import Steady
from fdsolver._integrators.tolerance import Tolerance
from fdsolver._system.matrices import MatrixSystem

ROTATION = np.array([[-0.5, -3.0], [3.0, -0.5]])
LOSSES = {"lost": ROTATION.sum(axis=0)}
STEPPERS = {
    "series": lambda system: Exponential(system, 1e-10),
    "krylov": lambda system: Rational(system, 1e-10),
    "runge-kutta": lambda system: Explicit(system, None, Tolerance(1e-10)),
    "embedded": lambda system: Embedded(system, Tolerance(1e-10)),
    "radau": lambda system: Radau(system, None, Tolerance(1e-10)),
}


def run(stepper, start=(1.0, 0.0)):
    stepper.field[...], time, end = start, 0.0, stepper.system.span
    while time < end:
        time = stepper.advance(time, end)
    return complex(*stepper.field)


@pytest.mark.parametrize("name", STEPPERS)
def test_a_forced_rotation(name):
    # As a complex number, z' = λz + exp(it).
    rate = -0.5 + 3j
    stepper = STEPPERS[name](MatrixSystem(ROTATION, lambda t: np.array([np.cos(t), np.sin(t)]), LOSSES, 2.0))
    assert run(stepper) == pytest.approx(np.exp(2 * rate) + (np.exp(2j) - np.exp(2 * rate)) / (1j - rate), abs=1e-9)
    assert stepper.ledger.of(0)["sources"] == pytest.approx(np.sin(2) + 1 - np.cos(2), abs=1e-9)
    assert stepper.ledger.amounts.sum() == pytest.approx(stepper.field.sum() - 1, abs=1e-13)


@pytest.mark.parametrize(("method", "order"), [(Explicit, 4), (Radau, 5)])
def test_the_order_of_a_fixed_step_on_a_matrix_that_changes(method, order):
    system = MatrixSystem(lambda t: ROTATION * np.cos(t), np.zeros(2), {}, 2.0)
    exact = np.exp((-0.5 + 3j) * np.sin(2))
    coarse, fine = (abs(run(method(system, step, Tolerance(1e-13))) - exact) for step in (1 / 16, 1 / 32))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize("name", ["krylov", "radau"])
def test_implicit_steppers_take_a_stiff_exchange_in_their_stride(name):
    stepper = STEPPERS[name](MatrixSystem(np.array([[-1e6, 1e6], [1e6, -1e6]]), np.array([1.0, 0]), {}, 1.0))
    assert run(stepper) == pytest.approx(1 + 1j + (1 - 1j) / 4e6, abs=1e-9)
    assert stepper.steps < 200


def test_the_steady_state():
    steady = Steady(MatrixSystem(ROTATION, np.array([1.0, 0]), LOSSES, 1.0), 1e-12)
    assert complex(*steady.solve()) == pytest.approx(1 / (0.5 - 3j))
    assert steady.ledger.of(0) == pytest.approx({"sources": 1, "lost": -1})


def test_a_long_series_keeps_a_promised_tolerance():
    rates = -np.r_[0, np.geomspace(1e-2, 4e4, 60)]
    stepper = Exponential(MatrixSystem(np.diag(rates), np.zeros(61), {}, 1.0), 1e-5, promised=True)
    stepper.field[...] = 1
    assert stepper.advance(0.0, 1.0) == 1
    assert stepper.field == pytest.approx(np.exp(rates), abs=1e-5)
