"""Expressions to sympy and back, node by node: no text passes either way."""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import sympy

from .curves import Curve
from .operations import COMPARISONS, LOGIC, SMOOTH_FUNCTIONS
from .parser import ExpressionError
from .tree import Expression, apply, number, variable

MAX_KNOTS = 500

_TO_SYMPY: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "negative": operator.neg,
    "atan2": sympy.atan2,
    "log10": lambda argument: sympy.log(argument) / sympy.log(10),
    **{name: getattr(sympy, name) for name in SMOOTH_FUNCTIONS if name != "log10"},
}


class _Choice(sympy.Function):
    """where(test, a, b) with the test hidden in a symbol, since sympy's Piecewise is slow when nested."""

    @classmethod
    def eval(cls, test: Any, one: Any, other: Any) -> Any:
        return one if one == other else None

    def _eval_derivative(self, symbol: Any) -> Any:
        test, one, other = self.args
        return _Choice(test, one.diff(symbol), other.diff(symbol))


class Translator:
    """Converts in both directions, remembering the tests that it has hidden."""

    def __init__(self) -> None:
        self._symbols: dict[Expression, Any] = {}
        self._restored: dict[Any, Expression] = {}

    def to_sympy(self, expression: Expression) -> Any:
        return with_choices_only(expression).fold(self._convert)

    def _convert(self, node: Expression, operands: list[Any]) -> Any:
        if node.operation == "number":
            # Only small whole numbers are exact, so that sympy never expands a huge power.
            whole = node.value.is_integer() and abs(node.value) <= 4
            return sympy.Integer(int(node.value)) if whole else sympy.Float(node.value, 20)
        if node.operation == "variable":
            return sympy.Symbol(node.value)
        if node.operation == "where":
            return _Choice(self._hidden(node.operands[0]), *operands[1:])
        if node.operation in COMPARISONS or node.operation in LOGIC:
            return _Choice(self._hidden(node), 1, 0)
        if node.operation == "^" and _has_large_fraction(operands[0]):
            return operands[0].evalf(20) ** operands[1]
        return _TO_SYMPY[node.operation](*operands)

    def _hidden(self, test: Expression) -> Any:
        if test not in self._symbols:
            symbol = self._symbols[test] = sympy.Symbol(f"test{len(self._symbols)}")
            self._restored[symbol] = test
        return self._symbols[test]

    def from_sympy(self, term: Any) -> Expression:
        if term not in self._restored:
            self._restored[term] = self._restore(term)
        return self._restored[term]

    def _restore(self, term: Any) -> Expression:
        if term.is_Symbol:
            return variable(term.name)
        if term.is_number:
            return number(float(term) if term.is_extended_real else float("nan"))
        if term.is_Piecewise:
            (one, test), (other, _) = term.args
            return apply("where", *map(self.from_sympy, (test, one, other)))
        # Parts with few variables are combined first, while their arrays are still small.
        operands = [self.from_sympy(part) for part in term.args]
        if term.is_Add or term.is_Mul:
            ordered = sorted(operands, key=lambda part: (len(part.variables), sorted(part.variables)))
            return reduce(_add if term.is_Add else _multiply, ordered)
        if term.is_Pow:
            return apply("sqrt", operands[0]) if operands[1].constant == 0.5 else apply("^", *operands)
        if term.is_Relational:
            return apply(term.rel_op, *operands)
        name = "where" if isinstance(term, _Choice) else type(term).__name__
        if name not in (*SMOOTH_FUNCTIONS, "where", "atan2", "polygamma"):
            raise ExpressionError(f"has a derivative that needs the function {name}. Write it another way.")
        return apply(name, *operands)


def _has_large_fraction(term: Any) -> bool:
    """Whether repeated powers, as in ((2*x)^4)^4, are on their way to numbers of countless digits."""
    return any(max(abs(part.p), part.q) > 1 << 64 for part in term.atoms(sympy.Rational))


def _add(one: Expression, other: Expression) -> Expression:
    return apply("+", one, other)


def _multiply(one: Expression, other: Expression) -> Expression:
    return apply("negative", other) if one.constant == -1 else apply("*", one, other)


def with_choices_only(expression: Expression) -> Expression:
    """Rewrite abs, min, max and tables with `where`, which leaves one thing that is not smooth."""
    return expression.fold(_as_choice)


def _as_choice(node: Expression, operands: list[Expression]) -> Expression:
    match node.operation, operands:
        case "abs", [value]:
            return apply("where", apply("<", value, number(0)), apply("negative", value), value)
        case "min" | "max", [one, other]:
            return apply("where", apply("<" if node.operation == "min" else ">", one, other), one, other)
        case "table", [argument]:
            if len(node.value.knots) > MAX_KNOTS:
                raise ExpressionError(f"cannot be derived with a table of more than {MAX_KNOTS} rows. Thin it.")
            return _pieces(node.value, argument, 0, len(node.value.knots) + 1)
    return apply(node.operation, *operands) if operands else node


def _pieces(curve: Curve, argument: Expression, first: int, stop: int) -> Expression:
    """The pieces first to stop - 1 of a curve, chosen by bisection."""
    starts, coefficients = curve.pieces
    if stop - first == 1:
        offset = apply("-", argument, number(starts[first]))
        terms = map(number, coefficients[:, first])
        return reduce(lambda total, term: _add(apply("*", total, offset), term), terms)
    middle = (first + stop) // 2
    below, above = _pieces(curve, argument, first, middle), _pieces(curve, argument, middle, stop)
    return apply("where", apply("<", argument, number(starts[middle])), below, above)
