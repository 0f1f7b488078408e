"""Evaluates a problem with NumPy, on numbers or on a traced x."""

from functools import cached_property, partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from cvxpy_dc._translate.atoms import NUCLEAR_NORM, Kind, Rule, rule_for
from cvxpy_dc._translate.builder import Builder, Replay
from cvxpy_dc._translate.constraints import ReadDuals, form_for, semidefinite
from cvxpy_dc._translate.effect import Effect
from cvxpy_dc._translate.matrices import Matrices
from cvxpy_dc._translate.named_terms import named_terms
from cvxpy_dc._translate.refusals import refusal
from cvxpy_dc._translate.tree import PERSPECTIVE, Tree, dense
from cvxpy_dc._translate.variables import Variables
from scipy_dc._frontend.modelling import Array, Indices

_PRODUCTS = ("multiply", "MulExpression", "QuadForm")


class Evaluated(NamedTuple):
    """The objective is the one to minimise."""

    objective: Any
    constraints: list[tuple[cp.Constraint, ReadDuals]]
    named: dict[cp.Variable, Any]  # the values of the variables that only name a term


class Evaluator:
    """An atom's domain becomes bounds: on the variables that are its argument, or on a copy."""

    def __init__(self, problem: cp.Problem) -> None:
        self.sign = 1.0 if isinstance(problem.objective, cp.Minimize) else -1.0
        self._objective = problem.objective.args[0]
        self._forms = {constraint: form_for(constraint) for constraint in problem.constraints}
        sides = (side for constraint in self._forms for side in constraint.args)
        self._tree = tree = Tree([self._objective, *sides])
        self._rules = [(atom, rule_for(atom)) for atom in tree.atoms]
        self._named = named_terms(tree, self._objective, self.sign, self._forms)
        self._zeros = {id(v): np.zeros(v.shape) for v, _, _ in self._named.values()}
        self._free = [variable for variable in tree.variables if id(variable) not in self._zeros]
        self.variables = Variables(self._free)
        self._slots = slots = self._find_slots()
        self._copied: dict[tuple[int, int], tuple[Any, Any]] = {}  # by atom and argument
        for atom, rule in self._rules:
            self._check_factors(atom)
            for place, limits in enumerate(rule.domain(atom)):
                if limits is not None:
                    self._keep_within(atom, place, limits, slots)
        for constraint in self._forms:
            if isinstance(constraint, cp.constraints.Inequality):
                self._note_limits(constraint, slots)

    def keep_nuclear_norm(self) -> bool:
        """Leave it as it is, and say so, if no other part of the problem needs a curved row."""
        places = [k for k, (_, rule) in enumerate(self._rules) if rule.kind is Kind.MATRIX]
        if len(places) != 1 or not isinstance(atom := self._rules[places[0]][0], cp.normNuc):
            return False
        is_coned = any(v.attributes["PSD"] or v.attributes["NSD"] for v in self._free)
        is_linear = all(
            isinstance(c, cp.constraints.Inequality | cp.constraints.Equality)
            and c.expr.is_affine()
            for c in self._forms.keys() - self._named.keys()
        )
        if is_coned or not is_linear or self._copied or atom.args[0].ndim != 2:
            return False
        self._rules[places[0]] = atom, NUCLEAR_NORM
        return True

    def __call__(self, x: Any, builder: Builder) -> Evaluated:
        tree, matrices = self._tree, Matrices(builder, lambda atom: self._effects[id(atom)])
        values = tree.constants | self._zeros
        values |= {id(variable): self.variables.value(variable, x) for variable in self._free}
        for atom, rule in self._rules:
            builder.owner, arguments = atom, []
            for place, argument in enumerate(tree.arguments(atom)):
                value = values[id(argument)] if rule.takes_sparse else dense(values[id(argument)])
                if (limits := self._copied.get((id(atom), place))) is not None:
                    value = builder.copy(value, *limits, self._may_fall(atom, place, limits))[0]
                arguments.append(value)
            value = _applied(rule, matrices, atom, arguments)
            values[id(atom)] = value if np.shape(value) == atom.shape else value.reshape(atom.shape)
        for variable in self.variables.listed:
            builder.owner, attributes = variable, variable.attributes
            if attributes["NSD"] or (attributes["PSD"] and not matrices.is_definite(variable)):
                semidefinite(builder, variable, values[id(variable)] * (-1) ** attributes["NSD"])
        objective = self.sign * np.real(dense(values[id(self._objective)]))
        constraints: list[tuple[cp.Constraint, ReadDuals]] = []
        named = {}
        for constraint, form in self._forms.items():
            builder.owner = constraint
            if constraint in self._named:
                variable, term, weight = self._named[constraint]
                named[variable] = np.reshape(values[id(term)], variable.shape)
                objective = objective + weight * named[variable]
                constraints.append((constraint, partial(_known_dual, abs(weight))))
                continue
            sides = (dense(values[id(side)]) for side in constraint.args)
            constraints.append((constraint, form.rows(builder, constraint, *sides)))
        return Evaluated(objective, constraints, named)

    def values(self, x: Array, first: Builder) -> dict[cp.Variable, Array]:
        """Of all the problem's variables."""
        with np.errstate(all="ignore"):
            named = self(x, Replay(first, x[self.variables.count :])).named if self._named else {}
        return self.variables.values(x) | {v: np.array(value) for v, value in named.items()}

    def penalised_slots(self) -> list[Indices]:
        """Those under a sparsity penalty, which a random start would fill with local minima.

        There are none where zero is a poor start: beside a product or a nonconvex constraint.
        """
        atoms = self._tree.atoms
        norms = [
            a for a in atoms if isinstance(a, cp.abs | cp.norm1) and id(a.args[0]) in self._slots
        ]
        stated = self._forms.keys() - self._named.keys()
        if not norms or any(map(_is_product, atoms)) or not all(c.is_dcp() for c in stated):
            return []
        return [self._slots[id(a.args[0])] for a in norms if self._effects[id(a)] is Effect.HURTS]

    def _find_slots(self) -> dict[int, Indices]:
        """Those of each expression that only rearranges real variables."""
        real = (variable for variable in self._free if variable.is_real())
        slots = {id(variable): self.variables.slots(variable) for variable in real}
        for atom, rule in self._rules:
            if rule.kind is Kind.MOVES and all(id(argument) in slots for argument in atom.args):
                moved = rule.value(atom, *(slots[id(argument)] for argument in atom.args))
                slots[id(atom)] = np.reshape(moved, atom.shape)
        return slots

    def _check_factors(self, atom: Any) -> None:
        """Infinity may be a limit, or what is added or compared, but it has no slope."""
        if type(atom).__name__ in _PRODUCTS:
            for factor in atom.args:
                value = self._tree.constants.get(id(factor), 0.0)
                if np.isinf(value.data if sparse.issparse(value) else value).any():
                    raise refusal(factor, "it is a factor, and infinite")

    def _keep_within(
        self, atom: Any, place: int, limits: tuple[Any, Any], slots: dict[int, Indices]
    ) -> None:
        argument, (lower, upper) = atom.args[place], limits
        if id(argument) in slots:
            for box in (self.variables.bounds, self.variables.domains):
                box.restrict(slots[id(argument)], lower, upper, atom)
        elif id(argument) in self._tree.constants:
            value = dense(self._tree.constants[id(argument)])
            if np.any((value < lower) | (value > upper)):
                raise refusal(atom, "a constant argument lies outside its domain")
        elif not (upper == np.inf and np.all(lower <= 0) and argument.is_nonneg()):
            self._copied[id(atom), place] = limits

    def _note_limits(self, constraint: Any, slots: dict[int, Indices]) -> None:
        """A start that is chosen within them is not clipped to a corner."""
        (left, right), constants = constraint.args, self._tree.constants
        for own, other, is_upper in ((left, right, True), (right, left, False)):
            if id(own) in slots and id(other) in constants:
                places, limit = np.broadcast_arrays(slots[id(own)], dense(constants[id(other)]))
                limit = np.where(np.isfinite(limit), limit, np.inf if is_upper else -np.inf)
                low, high = (-np.inf, limit) if is_upper else (limit, np.inf)
                self.variables.limits.restrict(places, low, high, constraint)

    def _may_fall(self, atom: Any, place: int, limits: tuple[Any, Any]) -> bool:
        """Whether a copy may lie below a curved argument, which keeps a convex problem convex."""
        if limits[1] < np.inf or atom.args[place].is_affine():
            return False
        return _passed_on(self._effects[id(atom)], atom, place) is Effect.HELPS

    @cached_property
    def _effects(self) -> dict[int, Effect]:
        effects = {id(self._objective): Effect.HURTS if self.sign > 0 else Effect.HELPS}

        def note(expression: Any, effect: Effect) -> None:
            effects[id(expression)] = effects.get(id(expression), effect) | effect

        for constraint, form in self._forms.items():
            for place, side in enumerate(constraint.args):
                note(side, form.effects[place] if form.effects else Effect.EITHER)
        for atom in reversed(self._tree.atoms):
            for place, argument in enumerate(self._tree.arguments(atom)):
                note(argument, _passed_on(effects[id(atom)], atom, place))
                if (limits := self._copied.get((id(atom), place))) is not None:
                    note(argument, Effect.HELPS if limits[1] == np.inf else Effect.EITHER)
        return effects


def _is_product(atom: Any) -> bool:
    """Or a ratio, of variables."""
    if type(atom).__name__ == "DivExpression":
        return not atom.args[1].is_constant()
    is_factor = type(atom).__name__ in (*_PRODUCTS, "Prod")
    return is_factor and not any(argument.is_constant() for argument in atom.args)


def _known_dual(dual: float, forces: Array) -> list[Array]:
    return [np.array(dual)]


def _passed_on(effect: Effect, atom: Any, place: int) -> Effect:
    if type(atom).__name__ == PERSPECTIVE or atom.is_incr(place):
        return effect
    return effect.opposite if atom.is_decr(place) else Effect.EITHER


def _applied(rule: Rule, matrices: Matrices, atom: Any, arguments: list[Any]) -> Any:
    if rule.kind is Kind.MATRIX:
        return rule.value(matrices, atom, *arguments)
    if any(value.dtype.kind == "c" for value in arguments):
        if rule.kind is Kind.MODULUS:
            arguments[0] = abs(arguments[0])
        elif rule.kind is not Kind.COMPLEX:
            real, imaginary = (rule.value(atom, *map(f, arguments)) for f in (np.real, np.imag))
            return real + 1j * imaginary
    return rule.value(atom, *arguments)
