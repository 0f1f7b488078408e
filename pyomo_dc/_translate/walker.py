"""Walks Pyomo expressions of any depth, and says what it cannot translate."""

import math
import operator
from collections.abc import Callable, Sequence
from functools import cache, partial, reduce
from itertools import pairwise
from typing import Any, TypeAlias

from pyomo.core.expr import logical_expr, numeric_expr, relational_expr
from pyomo.core.expr.numvalue import value

from pyomo_dc._translate.affine import Affine, constant, difference, from_terms, scaled
from pyomo_dc._translate.branches import continuous_choice
from pyomo_dc._translate.builder import TapeBuilder
from pyomo_dc._translate.externals import FunctionCall
from pyomo_dc._translate.jumps import Rounding, Switch
from scipy_dc._frontend.modelling import Op, check_time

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
_LONG_FORM = 32  # terms of a named expression, and their copies for each part of the model
_MAX_DEPTH = 60  # nested operations; each takes up to eight frames of Python's stack
_PARTS_PER_CHECK = 2048  # of the clock; a smaller model is always read to its end
_PLAIN = frozenset({int, float})
_NOT_FINITE = "has a coefficient that is infinite or NaN."
_MAY_JUMP = (
    "may be discontinuous: its branches are not proved to meet. If they do, write it with "
    "pyomo_dc.maximum, pyomo_dc.minimum or abs; if not, model the jump with a binary variable and "
    "use a mixed-integer solver."
)
_RELATIONS = relational_expr.EqualityExpression, relational_expr.InequalityExpression
_Branch: TypeAlias = Callable[[], Affine]


class UnsupportedExpression(ValueError):
    """Names the smallest subexpression at fault. The caller adds the component."""

    def __init__(self, node: Any, reason: str) -> None:
        text = str(node)
        if len(text) > _LONGEST_QUOTE:
            text = text[:_LONGEST_QUOTE] + " ..."
        super().__init__(f"'{text}' {reason}")


class _TooDeep(Exception):
    """Its argument is a subexpression that must be translated on a fresh stack."""


# The kinds of node. Members of an Enum would take longer to look up than to act on.
_NUMBER, _VARIABLE, _SUM, _NEGATION, _PRODUCT, _PARAMETER, _OTHER = range(7)
_KINDS: dict[type, int] = {}


def _classify(node: Any) -> int:
    if not hasattr(node, "is_expression_type"):
        return _NUMBER
    if not node.is_expression_type():
        return _VARIABLE if node.is_variable_type() else _PARAMETER
    if isinstance(node, numeric_expr.SumExpression):
        return _SUM
    if isinstance(node, numeric_expr.NegationExpression):
        return _NEGATION
    return _PRODUCT if isinstance(node, numeric_expr.ProductExpression) else _OTHER


class ExpressionWalker:
    """Turns expressions into affine forms over `variables` and the operations of `builder`.

    `as_ipopt`, it relaxes integers and takes functions that jump.
    """

    def __init__(self, as_ipopt: bool = False) -> None:
        self._as_ipopt = as_ipopt
        self.builder = TapeBuilder()
        self.variables: list[Any] = []
        self._columns: dict[int, int] = {}
        self._forms: dict[int, Affine] = {}  # of the free variables and the operations, by id
        self._alive: list[Any] = []  # keeping each node alive keeps its id from being reused
        self._calls: dict[tuple[Any, ...], Affine] = {}  # of external functions
        self._parts = self._copied = 0

    def translate(self, expression: Any) -> Affine:
        """A part that lies too deep is translated first, and then the walk begins again."""
        self._count_part()
        waiting = [expression]
        while True:
            try:
                form = self._form(waiting[-1], 0)
            except _TooDeep as deep:
                waiting.append(deep.args[0])
                continue
            waiting.pop()
            if not waiting:
                return form

    def _form(self, node: Any, depth: int) -> Affine:
        form = self._forms.get(id(node))
        if form is not None:
            return form
        kind = _KINDS.get(type(node))
        if kind == _NUMBER and type(node) in _PLAIN and math.isfinite(node):
            return (), float(node)
        if kind == _OTHER or (kind == _PRODUCT and type(node.args[0]) not in _PLAIN):
            return self._operation(node, depth)
        return self._collect(node, depth)

    def _collect(self, root: Any, depth: int) -> Affine:
        """Push weights down through sums and multiples, so that each is visited once."""
        terms: dict[int, float] = {}
        offset, columns, forms = 0.0, self._columns, self._forms
        pending = [(iter((root,)), 1.0)]
        while pending:
            nodes, outer = pending[-1]
            for node in nodes:
                weight, kind = outer, _KINDS.get(type(node))
                if kind == _PRODUCT and type((factors := node.args)[0]) in _PLAIN:
                    weight, node = weight * factors[0], factors[1]
                    kind = _KINDS.get(type(node))
                if kind is None:
                    kind = _KINDS[type(node)] = _classify(node)
                if kind == _VARIABLE and not node.fixed:
                    column = columns.get(id(node))
                    if column is None:
                        column = self._column(node)
                    terms[column] = terms.get(column, 0.0) + weight
                elif kind in (_SUM, _NEGATION):
                    pending.append((iter(node.args), weight if kind == _SUM else -weight))
                    break
                elif kind == _PRODUCT and type(node.args[0]) in _PLAIN:
                    pending.append((iter((node,)), weight))
                    break
                elif kind in (_PRODUCT, _OTHER):
                    pairs, shift = forms.get(id(node)) or self._operation(node, depth)
                    offset += weight * shift
                    for column, coefficient in pairs:
                        terms[column] = terms.get(column, 0.0) + weight * coefficient
                else:
                    offset += weight * (node if type(node) in _PLAIN else _number(node, kind))
            else:
                pending.pop()
        if not math.isfinite(offset + sum(terms.values())):
            raise UnsupportedExpression(root, _NOT_FINITE)
        return from_terms(terms, offset)

    def _column(self, variable: Any) -> int:
        if not (self._as_ipopt or variable.is_continuous()):
            raise UnsupportedExpression(
                variable,
                "is not a continuous variable. Fix it, relax it with "
                "TransformationFactory('core.relax_integer_vars'), or use a mixed-integer "
                "solver. If it only models a max, min or abs, write that with "
                "pyomo_dc.maximum, pyomo_dc.minimum or abs.",
            )
        column = self._columns[id(variable)] = len(self.variables)
        self._forms[id(variable)] = ((column, 1.0),), 0.0
        self.variables.append(variable)
        self._count_part()
        return column

    def _operation(self, node: Any, depth: int) -> Affine:
        if depth > _MAX_DEPTH:
            raise _TooDeep(node)
        rule, depth = _rule_for(node.__class__), depth + 1
        form = None if rule else self._special(node, depth)
        if form is None:
            arguments = [self._form(argument, depth) for argument in node.args]
            try:
                form = rule(self.builder, *arguments) if rule else self._operate(node, arguments)
            except UnsupportedExpression:
                raise
            except (ArithmeticError, ValueError) as error:
                raise UnsupportedExpression(
                    node,
                    "is undefined at the current values of its Params and fixed variables "
                    f"({error}).",
                ) from None
        if not math.isfinite(form[1] + (form[0][0][1] if form[0] else 0.0)):
            raise UnsupportedExpression(node, _NOT_FINITE)
        self._forms[id(node)] = form
        self._alive.append(node)
        self._count_part()
        return form

    def _count_part(self) -> None:
        self._parts += 1
        if not self._parts % _PARTS_PER_CHECK:
            check_time()

    def _special(self, node: Any, depth: int) -> Affine | None:
        """The form of a node whose arguments are not simply translated one by one."""
        if node.is_named_expression_type():
            if node.expr is None:
                raise UnsupportedExpression(node.name, "is an Expression that was never set.")
            return self._named(self._form(node.expr, depth))
        if isinstance(node, numeric_expr.Expr_ifExpression):
            return self._conditional(node, partial(self._form, depth=depth))
        if isinstance(node, numeric_expr.ExternalFunctionExpression):
            return self._external(node, depth)
        return None

    def _named(self, form: Affine) -> Affine:
        """In a chain each form holds the last. It is cut before the copies outgrow the model."""
        self._copied += len(form[0])
        if len(form[0]) > _LONG_FORM and self._copied > _LONG_FORM * self._parts:
            return self.builder.record(Op.POWER, (form,), 1.0)
        return form

    def _external(self, node: Any, depth: int) -> Affine:
        places = [k for k, argument in enumerate(node.args) if _is_variable(argument)]
        forms = {k: form for k in places if (form := self._form(node.args[k], depth))[0]}
        if not forms:
            return constant(float(value(node)))
        fixed = tuple(None if k in forms else value(a) for k, a in enumerate(node.args))
        if (key := (id(node._fcn), fixed, *forms.values())) not in self._calls:
            function = FunctionCall(node._fcn, fixed)
            self._calls[key] = self.builder.external(function, list(forms.values()))[0]
        return self._calls[key]

    def _operate(self, node: Any, arguments: list[Affine]) -> Affine:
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
        if name in ("ceil", "floor") and self._as_ipopt:
            return self.builder.external(Rounding(name), [argument])[0]
        raise UnsupportedExpression(
            node,
            "is discontinuous. Model it with an integer variable and use a mixed-integer solver."
            if name in ("ceil", "floor")
            else f"uses the unknown function {name}.",
        )

    def _conditional(self, node: Any, form_of: Callable[[Any], Affine]) -> Affine:
        """A branch is translated only if it can be taken, since only then must it make sense."""

        def choose(test: Any, chosen: _Branch, other: _Branch) -> Affine:
            if isinstance(test, logical_expr.NotExpression):
                return choose(test.args[0], other, chosen)
            if isinstance(test, logical_expr.OrExpression):
                return reduce(lambda rest, t: partial(choose, t, chosen, rest), test.args, other)()
            if (tests := _conjuncts(test)) is not None:
                return reduce(lambda rest, t: partial(choose, t, rest, other), tests, chosen)()
            form = None
            if isinstance(test, relational_expr.InequalityExpression):
                smaller, larger = map(form_of, test.args)
                pairs, offset = margin = difference(larger, smaller)
                if not pairs:
                    return chosen() if offset > 0 or (offset == 0 and not test.strict) else other()
                with self.builder.guarded():
                    form = continuous_choice(self.builder, margin, chosen(), other())
            elif not hasattr(test, "is_fixed") or test.is_fixed():
                return chosen() if form_of(test)[1] else other()
            if form is None and self._as_ipopt and isinstance(test, _RELATIONS):
                relation = operator.eq if isinstance(test, _RELATIONS[0]) else operator.le
                relation = operator.lt if getattr(test, "strict", False) else relation
                with self.builder.guarded():
                    inputs = [difference(*map(form_of, test.args)), chosen(), other()]
                return self.builder.external(Switch(relation), inputs)[0]
            if form is None:
                raise UnsupportedExpression(node, _MAY_JUMP)
            return form

        test, *branches = node.args
        return choose(test, *(partial(form_of, branch) for branch in branches))


def _conjuncts(test: Any) -> Sequence[Any] | None:
    if isinstance(test, relational_expr.RangedExpression):
        sides = zip(pairwise(test.args), test.strict, strict=True)
        return [relational_expr.InequalityExpression(*side) for side in sides]
    return test.args if isinstance(test, logical_expr.AndExpression) else None


def _power(builder: TapeBuilder, base: Affine, exponent: Affine) -> Affine:
    if not exponent[0]:
        return builder.power(base, exponent[1])
    if not base[0] and base[1] == 0:  # 0**p is 0 wherever it is finite and smooth
        return constant(0.0)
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


def _is_variable(argument: Any) -> bool:
    return hasattr(argument, "is_potentially_variable") and argument.is_potentially_variable()


def _number(node: Any, kind: int) -> float:
    number = node if kind == _NUMBER else node(exception=False)
    if number is None:
        state = "is fixed, but" if kind == _VARIABLE else "is a Param that"
        raise UnsupportedExpression(node, f"{state} has no value. Give it one.")
    try:
        return float(number)
    except (TypeError, ValueError):
        raise UnsupportedExpression(node, f"is {number!r}, not a real number.") from None
