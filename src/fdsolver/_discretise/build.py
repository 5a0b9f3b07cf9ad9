"""The operator that suits a problem."""

from .cell_operator import CellOperator
from .cell_spectrum import CellSpectralBounds
from .monotone import MonotoneOperator
from .operator import Operator
from .space import Space
from .spectrum import SpectralBounds


def discretise(space: Space, limited: bool = True) -> Operator:
    """On a monotone space it is the monotone operator, whose corrections a limiter passes, unless not `limited`."""
    limited = limited and space.monotone
    if space.medium is not None:
        operator = CellOperator(space, CellSpectralBounds(space, space.medium), space.medium, limited)
        if limited and space.statement.time is not None and operator.is_dispersive():
            return CellOperator(space, operator.spectrum, space.medium, False)
        return operator
    return (MonotoneOperator if limited else Operator)(space, SpectralBounds(space))
