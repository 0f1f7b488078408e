"""An ExternalGreyBoxBlock as one external function, with the sparsity that its model declares."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_dc._translate.affine import Affine, constant, difference
from pyomo_dc._translate.builder import TapeBuilder
from pyomo_dc._translate.externals import UNDEFINED, differences
from scipy_dc._frontend.modelling import Array, External, Matrix, tolerating

_ASIDE = 1e-3  # of each input's size. Entries that vanish at the start show at a point so near.


def grey_box_forms(
    block: Any, form_of: Callable[[Any], Affine], builder: TapeBuilder
) -> tuple[dict[str, Affine], Affine]:
    """The forms that must vanish, by name, and the block's part of the objective."""
    if (model := block.get_external_model()) is None:
        raise ValueError(f"The grey box '{block.name}' has no external model.")
    inputs, outputs = list(block.inputs.values()), list(block.outputs.values())
    forms = builder.external(_GreyBox(block.name, model, inputs), list(map(form_of, inputs)))
    names = model.equality_constraint_names()
    equations = {f"{block.name}.{name}": form for name, form in zip(names, forms, strict=False)}
    for name, output, form in zip(model.output_names(), outputs, forms[len(names) :], strict=False):
        equations[f"{block.name}.outputs[{name}]"] = difference(form, form_of(output))
    return equations, forms[-1] if _has_objective(model) else constant(0.0)


def _has_objective(model: Any) -> bool:
    return hasattr(model, "has_objective") and model.has_objective()


class _GreyBox(External):
    """Its outputs are the model's equality constraints, then its outputs, then its objective."""

    def __init__(self, name: str, model: Any, variables: list[Any]) -> None:
        self.name, self._model = name, model
        counts = model.n_equality_constraints(), model.n_outputs(), int(_has_objective(model))
        kinds = zip(("equality_constraints", "outputs", "objective"), counts, strict=True)
        self._parts = {part: count for part, count in kinds if count}
        self._has_hessian = all(hasattr(model, f"evaluate_hessian_{part}") for part in self._parts)
        self._key = b""
        self._known: dict[str, Array] = {}
        lower = np.array([-np.inf if v.lb is None or v.fixed else v.lb for v in variables])
        upper = np.array([np.inf if v.ub is None or v.fixed else v.ub for v in variables])
        self.inputs = start = np.clip([v.value or 0.0 for v in variables], lower, upper)
        step = _ASIDE * np.maximum(np.abs(start), 1) * np.random.default_rng(0).random(len(start))
        aside = np.where(start + step <= upper, start + step, np.maximum(start - step, lower))
        pattern = self._pattern(self._jacobian_matrix, aside)
        # An operation needs a row, even if its output depends on no input.
        self.reads = [
            row if len(row) else np.zeros(1, int)
            for row in np.split(pattern.indices, pattern.indptr[1:-1])
        ]
        self._entries = (
            np.arange(sum(counts)).repeat(list(map(len, self.reads))),
            np.concatenate(self.reads),
        )
        bends = pattern.T @ pattern
        if self._has_hessian:
            bends = self._pattern(partial(self._hessian_matrix, np.ones(sum(counts))), aside)
        self.cells = sparse.tril(bends).coords

    def values(self, inputs: Array) -> Array:
        def evaluate() -> Array:
            return np.hstack([getattr(self._model, f"evaluate_{part}")() for part in self._parts])

        return self._at(inputs, evaluate, len(self.reads), "values")

    def jacobian(self, inputs: Array) -> Array:
        def evaluate() -> Array:
            return self._picked(self._jacobian_matrix(), self._entries, "Jacobian")

        return self._at(inputs, evaluate, len(self._entries[0]), "jacobian")

    def hessian(self, inputs: Array, weights: Array) -> Array:
        def evaluate() -> Array:
            return self._picked(self._hessian_matrix(weights), self.cells, "Hessian")

        def gradient(point: Array) -> Any:
            rows, columns = self._entries
            return np.bincount(columns, weights[rows] * self.jacobian(point), len(point))

        if self._has_hessian:
            return self._at(inputs, evaluate, len(self.cells[0]))
        slopes = differences(gradient, inputs)
        return (slopes + slopes.T)[self.cells] / 2

    def _at(self, inputs: Array, evaluate: Callable[[], Array], size: int, kept: str = "") -> Array:
        """A model may do its costly work as it gets the inputs, so it gets each point once."""
        with tolerating(*UNDEFINED):
            if (key := inputs.tobytes()) != self._key:
                self._key, self._known = b"", {}
                self._model.set_input_values(inputs.copy())
                self._key = key
            if not kept or kept not in self._known:
                self._known[kept] = np.array(evaluate(), float)
            return self._known[kept]
        return np.full(size, np.nan)

    def _jacobian_matrix(self) -> Matrix:
        model, blocks = self._model, []
        for part in self._parts:
            if part == "objective":
                blocks.append(sparse.coo_array(np.atleast_2d(model.evaluate_grad_objective())))
            else:
                blocks.append(sparse.coo_array(getattr(model, f"evaluate_jacobian_{part}")()))
        return sparse.vstack(blocks, "coo")

    def _hessian_matrix(self, weights: Array) -> Matrix:
        """The lower triangle. Its entries stay apart, since a sum would drop the zeros."""
        model, blocks = self._model, []
        each = np.split(weights, np.cumsum(list(self._parts.values())))
        for part, own in zip(self._parts, each, strict=False):
            if part == "equality_constraints":
                model.set_equality_constraint_multipliers(own)
            elif part == "outputs":
                model.set_output_constraint_multipliers(own)
            block = sparse.coo_array(getattr(model, f"evaluate_hessian_{part}")())
            blocks.append(block * own[0] if part == "objective" else block)
        rows, columns = np.hstack([block.coords for block in blocks])
        entries = np.concatenate([block.data for block in blocks])
        return sparse.tril(sparse.coo_array((entries, (rows, columns)), blocks[0].shape))

    def _pattern(self, matrix_here: Callable[[], Matrix], aside: Array) -> Matrix:
        patterns = []
        for point in (self.inputs, aside):
            self._model.set_input_values(point.copy())
            matrix = matrix_here()
            patterns.append(sparse.csr_array((np.ones(matrix.nnz), matrix.coords), matrix.shape))
        return patterns[0] + patterns[1]

    def _picked(self, matrix: Matrix, places: Any, label: str) -> Array:
        matrix = sparse.csr_array(matrix)
        entries = np.ravel(matrix[places]) if len(places[0]) else np.empty(0)
        if np.count_nonzero(entries) < np.count_nonzero(matrix.data):
            raise RuntimeError(
                f"The {label} of the grey box '{self.name}' has an entry that it had not at the "
                "start. Return the same entries at every point, even if they are zero."
            )
        return entries
