"""The ellipse of a Chebyshev series holds the spectrum, and the terms planned for it are enough."""

import math

import numpy as np
import pytest
from scipy.special import jv

from fdsolver._integrators.exponential import DIRECTIONS, plan_series

ANGLES = np.linspace(0, np.pi, 200)


@pytest.mark.parametrize("tolerance", [1e-7, 1e-11])
@pytest.mark.parametrize("diffusion", [0.5, 5, 10])
def test_the_planned_series_gives_the_exponential_of_every_eigenvalue(diffusion, tolerance):
    spectrum = 2 * diffusion * (np.cos(ANGLES) - 1) + 50j * np.sin(ANGLES)
    support = (spectrum[:, None] * DIRECTIONS.conj()).real.max(axis=0)
    ellipse, step, terms = plan_series(tuple(support), 2.0, -math.log(tolerance))
    # The Jacobi-Anger expansion, on the segment between the foci, which lie one above the other.
    focus, k = 2 * ellipse.radius * math.sqrt(-ellipse.squeeze), np.arange(terms + 1)
    coefficients = (2 - (k == 0)) * 1j**k * jv(k, step * focus) * math.exp(step * ellipse.centre)
    series = np.polynomial.chebyshev.chebval((spectrum - ellipse.centre) / (1j * focus), coefficients)
    assert np.abs(series - np.exp(step * spectrum)).max() < tolerance
