"""Walks Pyomo expressions without recursion, and says what it cannot translate."""

import math
from collections.abc import Generator
from enum import Enum, auto
from functools import cache
from typing import Any, TypeAlias

from pyomo.core.expr import numeric_expr, relational_expr
from pyomo.core.expr.numvalue import value

from pyomo_dc._translate.affine import Affine, constant, difference, from_terms, scaled
from pyomo_dc._translate.branches import continuous_choice
from pyomo_dc._translate.builder import TapeBuilder
from scipy_dc._graph.tape import Op

# A step of the walk yields each subexpression it needs and is sent that one's form.
Step: TypeAlias = Generator[Any, Affine, Affine]

_SMOOTH_FUNCTIONS = {
    "exp": Op.EXP,
    "sin": Op.SIN,
    "cos": Op.COS,
    "tan": Op.TAN,
    "asin": Op.ARCSIN,
    "acos": Op.ARCCOS,
    "atan": Op.ARCTAN,
    "sinh": Op.SINH,
    "cosh": Op.COSH,
    "tanh": Op.TANH,
    "asinh": Op.ARCSINH,
    "acosh": Op.ARCCOSH,
    "atanh": Op.ARCTANH,
}
_LONGEST_QUOTE = 200


class UnsupportedExpression(ValueError):
    """Names the smallest subexpression at fault. The caller adds the component."""

    def __init__(self, node: Any, reason: str) -> None:
        text = str(node)
        if len(text) > _LONGEST_QUOTE:
            text = text[:_LONGEST_QUOTE] + " ..."
        super().__init__(f"'{text}' {reason}")


class _Kind(Enum):
    NUMBER = auto()
    VARIABLE = auto()
    SUM = auto()
    NEGATION = auto()
    PRODUCT = auto()
    PARAMETER = auto()
    OTHER = auto()


_KINDS: dict[type, _Kind] = {}


def _classify(node: Any) -> _Kind:
    if not hasattr(node, "is_expression_type"):
        return _Kind.NUMBER
    if not node.is_expression_type():
        return _Kind.VARIABLE if node.is_variable_type() else _Kind.PARAMETER
    if isinstance(node, numeric_expr.SumExpression):
        return _Kind.SUM
    if isinstance(node, numeric_expr.NegationExpression):
        return _Kind.NEGATION
    return _Kind.PRODUCT if isinstance(node, numeric_expr.ProductExpression) else _Kind.OTHER


class ExpressionWalker:
    """Turns expressions into affine forms over `variables` and the operations of `builder`."""

    def __init__(self) -> None:
        self.builder = TapeBuilder()
        self.variables: list[Any] = []
        self._columns: dict[int, int] = {}
        # Keeping each node alive keeps its id from being reused.
        self._translated: dict[int, tuple[Any, Affine]] = {}

    def translate(self, expression: Any) -> Affine:
        steps = [self._collect(expression)]
        form: Any = None
        while steps:
            try:
                child = steps[-1].send(form)
            except StopIteration as finished:
                steps.pop()
                form = finished.value
                continue
            form = self._leaf(child)
            if form is None:
                steps.append(self._collect(child))
        return form

    def _leaf(self, node: Any) -> Affine | None:
        """A short cut for the commonest arguments."""
        column = self._columns.get(id(node))
        if column is not None:
            return ((column, 1.0),), 0.0
        return constant(float(node)) if type(node) is int else None

    def _collect(self, root: Any) -> Step:
        """Push weights down through sums and multiples, so that each is visited once."""
        terms: dict[int, float] = {}
        offset = 0.0
        pending = [(root, 1.0)]
        while pending:
            node, weight = pending.pop()
            kind = _KINDS.get(type(node)) or _KINDS.setdefault(type(node), _classify(node))
            if kind is _Kind.VARIABLE and not node.fixed:
                column = self._column(node)
                terms[column] = terms.get(column, 0.0) + weight
            elif kind is _Kind.SUM:
                pending.extend([(term, weight) for term in reversed(node.args)])
            elif kind is _Kind.NEGATION:
                pending.append((node.args[0], -weight))
            elif kind is _Kind.PRODUCT and type(node.args[0]) in (int, float):
                pending.append((node.args[1], weight * node.args[0]))
            elif kind is _Kind.PRODUCT or kind is _Kind.OTHER:
                known = self._translated.get(id(node))
                if known is None:
                    known = self._translated[id(node)] = node, (yield from self._apply(node))
                pairs, shift = known[1]
                offset += weight * shift
                for column, coefficient in pairs:
                    terms[column] = terms.get(column, 0.0) + weight * coefficient
            else:
                offset += weight * _number(node, kind)
        if not math.isfinite(offset + sum(terms.values())):
            raise UnsupportedExpression(root, "has a coefficient that is infinite or NaN.")
        return from_terms(terms, offset)

    def _column(self, variable: Any) -> int:
        column = self._columns.get(id(variable))
        if column is None:
            if not variable.is_continuous():
                raise UnsupportedExpression(
                    variable,
                    "is not a continuous variable. Fix it, relax it with "
                    "TransformationFactory('core.relax_integer_vars'), or use a mixed-integer "
                    "solver. If it only models a max, min or abs, write that with "
                    "pyomo_dc.maximum, pyomo_dc.minimum or abs.",
                )
            column = self._columns[id(variable)] = len(self.variables)
            self.variables.append(variable)
        return column

    def _apply(self, node: Any) -> Step:
        if node.is_named_expression_type():
            if node.expr is None:
                raise UnsupportedExpression(node.name, "is an Expression that was never set.")
            return (yield node.expr)
        if isinstance(node, numeric_expr.Expr_ifExpression):
            return (yield from self._conditional(node))
        if isinstance(node, numeric_expr.ExternalFunctionExpression):
            return _external(node)
        arguments = []
        for argument in node.args:
            arguments.append((yield argument))
        try:
            return self._operate(node, arguments)
        except UnsupportedExpression:
            raise
        except (ArithmeticError, ValueError) as error:
            raise UnsupportedExpression(
                node,
                f"is undefined at the current values of its Params and fixed variables ({error}).",
            ) from None

    def _operate(self, node: Any, arguments: list[Affine]) -> Affine:
        rule = _rule_for(node.__class__)
        if rule:
            return rule(self.builder, *arguments)
        if not any(pairs for pairs, _ in arguments):
            return constant(float(node._apply_operation([offset for _, offset in arguments])))
        if isinstance(node, numeric_expr.UnaryFunctionExpression):
            return self._function(node, arguments[0])
        raise UnsupportedExpression(node, f"is a {type(node).__name__}, which is not supported.")

    def _function(self, node: Any, argument: Affine) -> Affine:
        name = node.getname()
        if name == "sqrt":
            return self.builder.power(argument, 0.5)
        if name == "log":
            return self.builder.logarithm(argument)
        if name == "log10":
            return scaled(self.builder.logarithm(argument), 1 / math.log(10))
        if name in _SMOOTH_FUNCTIONS:
            return self.builder.record(_SMOOTH_FUNCTIONS[name], (argument,))
        raise UnsupportedExpression(
            node,
            "is discontinuous. Model it with an integer variable and use a mixed-integer solver."
            if name in ("ceil", "floor")
            else f"uses the unknown function {name}.",
        )

    def _conditional(self, node: Any) -> Step:
        condition, chosen, other = node.args
        if isinstance(condition, relational_expr.InequalityExpression):
            smaller, larger = (yield condition.args[0]), (yield condition.args[1])
            margin = difference(larger, smaller)
            if not margin[0]:
                holds = margin[1] > 0 if condition.strict else margin[1] >= 0
                return (yield chosen if holds else other)
            form = continuous_choice(self.builder, margin, (yield chosen), (yield other))
            if form is not None:
                return form
        elif not hasattr(condition, "is_fixed") or condition.is_fixed():
            # Only the branch that is taken has to make sense.
            return (yield chosen if (yield condition)[1] else other)
        raise UnsupportedExpression(
            node,
            "does not spell a max, min or abs, and may be discontinuous. If it is continuous, "
            "write it with pyomo_dc.maximum, pyomo_dc.minimum or abs; if not, model the jump "
            "with a binary variable and use a mixed-integer solver.",
        )


def _power(builder: TapeBuilder, base: Affine, exponent: Affine) -> Affine:
    if not exponent[0]:
        return builder.power(base, exponent[1])
    if base[0]:
        logarithm = builder.product(exponent, builder.logarithm(base))
    else:
        logarithm = scaled(exponent, math.log(base[1]))
    return builder.record(Op.EXP, (logarithm,)) if logarithm[0] else constant(1.0)


@cache
def _rule_for(node_type: Any) -> Any:
    rules = {
        numeric_expr.AbsExpression: TapeBuilder.absolute,
        numeric_expr.ProductExpression: TapeBuilder.product,
        numeric_expr.DivisionExpression: TapeBuilder.quotient,
        numeric_expr.PowExpression: _power,
        numeric_expr.MaxExpression: lambda builder, *forms: builder.maximum(forms),
        numeric_expr.MinExpression: lambda builder, *forms: builder.minimum(forms),
    }
    return next((rule for base, rule in rules.items() if issubclass(node_type, base)), None)


def _external(node: Any) -> Affine:
    if node.is_fixed():
        return constant(float(value(node)))
    raise UnsupportedExpression(
        node,
        "is an ExternalFunction, whose structure cannot be read. Write it as a Pyomo expression, "
        "or pass callables to scipy.optimize.minimize with a method of scipy_dc.",
    )


def _number(node: Any, kind: _Kind) -> float:
    number = node if kind is _Kind.NUMBER else node(exception=False)
    if number is None:
        state = "is fixed, but" if kind is _Kind.VARIABLE else "is a Param that"
        raise UnsupportedExpression(node, f"{state} has no value. Give it one.")
    try:
        return float(number)
    except (TypeError, ValueError):
        raise UnsupportedExpression(node, f"is {number!r}, not a real number.") from None
