"""The end blocks that ship with the package are those that their derivation gives."""

import numpy as np
import pytest

from fdsolver._axes.closure import BLOCK, STORED, Block, model_cells, stored_closure, stretched
from fdsolver._axes.closure_derivation import derive_closure


@pytest.mark.parametrize("inset", [False, True])
@pytest.mark.parametrize("order", BLOCK)
def test_shipped_blocks_are_the_derived_ones(order, inset):
    shipped, derived = stored_closure(order, inset), derive_closure(order, inset)
    for name in STORED.names:
        # Another BLAS rounds the least-squares problem differently.
        np.testing.assert_allclose(shipped[name], derived[name], rtol=0, atol=1e-8)


@pytest.mark.parametrize("name", ["advect", "gradient", "divergence", "laplace", "difference", "damp"])
@pytest.mark.parametrize("order", BLOCK)
def test_a_stretched_model_is_the_operator_of_the_longer_layer(order, name):
    cells, insets = model_cells(order) + 7, (True, False)
    whole = getattr(Block(order, cells, insets), name)
    np.testing.assert_allclose(stretched(order, cells, insets, name).toarray(), whole, rtol=0, atol=1e-12)
