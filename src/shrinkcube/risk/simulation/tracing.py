"""Trace a study's formulas, so that the part that depends on both the cells and the draws can become one loop.

The formulas are called unchanged, on stand-ins for arrays. An operation on the cells alone, or on the draws alone,
is done at once by NumPy. One that joins the two is only recorded.
"""

from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from shrinkcube.modelling.scope import Scope, arguments
from shrinkcube.modelling.vectors import mapped, parts

# What a term varies with.
CELLS, DRAWS, BOTH = 1, 2, 3

# The operations that a loop does faster than NumPy, and with the same rounding. NumPy's own exponential and
# logarithm are vectorised and the compiler's are not, so a formula that needs them is left to NumPy.
_OF_NUMBERS = {
    np.add: "{0} + {1}",
    np.subtract: "{0} - {1}",
    np.multiply: "{0} * {1}",
    np.divide: "{0} / {1}",
    np.negative: "-{0}",
    np.positive: "{0}",
    np.absolute: "abs({0})",
    np.fabs: "abs({0})",
    np.square: "{0} * {0}",
    np.sqrt: "sqrt({0})",
    np.sign: "1.0 if {0} > 0 else -1.0 if {0} < 0 else abs({0})",
    np.maximum: "{0} if ({0} >= {1}) | ({0} != {0}) else {1}",
    np.minimum: "{0} if ({0} <= {1}) | ({0} != {0}) else {1}",
    np.fmax: "{0} if ({0} >= {1}) | ({1} != {1}) else {1}",
    np.fmin: "{0} if ({0} <= {1}) | ({1} != {1}) else {1}",
}
_POWERS = {2: "{0} * {0}", 1: "{0}", 0.5: "sqrt({0})", -1: "1.0 / {0}"}
_COMPARISONS = {
    np.less: "{0} < {1}",
    np.less_equal: "{0} <= {1}",
    np.greater: "{0} > {1}",
    np.greater_equal: "{0} >= {1}",
    np.equal: "{0} == {1}",
    np.not_equal: "{0} != {1}",
    np.isnan: "{0} != {0}",
    np.isinf: "abs({0}) == inf",
    np.isfinite: "abs({0}) < inf",
}
_LOGICAL = {
    np.logical_and: "{0} & {1}",
    np.logical_or: "{0} | {1}",
    np.logical_xor: "{0} != {1}",
    np.logical_not: "not {0}",
}
_AS_LOGICAL = {
    np.bitwise_and: np.logical_and,
    np.multiply: np.logical_and,
    np.bitwise_or: np.logical_or,
    np.add: np.logical_or,
    np.bitwise_xor: np.logical_xor,
    np.invert: np.logical_not,
}


class Untraceable(BaseException):
    """The formula cannot become a loop. This is not an `Exception`, so a user's `except` does not catch it."""


class Term(NDArrayOperatorsMixin):
    """An array of the cells alone or the draws alone, or the code that makes one element from other terms."""

    ndim = 2

    def __init__(
        self,
        varies: int,
        array: Any = None,
        code: str = "",
        operands: tuple["Term", ...] = (),
        dtype: Any = None,
    ) -> None:
        self.varies, self.array, self.code, self.operands = varies, array, code, operands
        self.dtype = np.dtype(dtype or np.result_type(array))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *given: Any, **options: Any) -> "Term":
        if method != "__call__" or options or ufunc.signature:
            raise Untraceable
        operands, varies = _operands(given)
        if varies != BOTH:
            return term_of(ufunc(*(operand.array for operand in operands)))
        dtype = ufunc(*(np.ones(1, operand.dtype) for operand in operands)).dtype
        if dtype.kind == "b":
            ufunc = _AS_LOGICAL.get(ufunc, ufunc)
        if ufunc in _LOGICAL:
            return _recorded(_LOGICAL[ufunc], [operand.astype(bool) for operand in operands], bool)
        if ufunc is np.power and not operands[1].varies:
            code, operands = _POWERS.get(float(operands[1].array)), operands[:1]
        else:
            code = (_COMPARISONS if dtype.kind == "b" else _OF_NUMBERS).get(ufunc)
        return _recorded(code, [operand.astype(float) for operand in operands], dtype)

    def __array_function__(
        self, function: Any, types: Any, given: tuple[Any, ...], options: dict[str, Any]
    ) -> Any:
        if function is np.ndim:
            return self.ndim
        if options or len(given) != 3 or function not in (np.where, np.clip):
            raise Untraceable
        if function is np.clip:
            return term_of(given[0]).clip(*given[1:])
        operands, varies = _operands(given)
        if varies != BOTH:
            return term_of(np.where(*(operand.array for operand in operands)))
        dtype = np.result_type(*(operand.dtype for operand in operands[1:]))
        kind = bool if dtype.kind == "b" else float
        operands = [operands[0].astype(bool), *(branch.astype(kind) for branch in operands[1:])]
        return _recorded("{1} if {0} else {2}", operands, dtype)

    def clip(self, min: Any = None, max: Any = None) -> Any:
        raised = self if min is None else np.maximum(self, min)
        return raised if max is None else np.minimum(raised, max)

    def astype(self, kind: type) -> "Term":
        if self.varies != BOTH:
            return term_of(np.asarray(self.array).astype(kind))
        if kind not in (bool, float):
            raise Untraceable
        # In the loop, whole numbers are floats already.
        same = (self.dtype.kind == "b") == (kind is bool)
        code = "{0}" if same else "{0} != 0" if kind is bool else "1.0 if {0} else 0.0"
        return _recorded(code, [self], kind)

    def copy(self) -> "Term":
        return self

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise Untraceable

    __array__ = __bool__ = __float__ = __len__ = __getitem__ = __getattr__ = _refuse
    __iadd__, __isub__ = NDArrayOperatorsMixin.__add__, NDArrayOperatorsMixin.__sub__
    __imul__, __itruediv__ = NDArrayOperatorsMixin.__mul__, NDArrayOperatorsMixin.__truediv__


def term_of(value: Any) -> Term:
    """A value as a term. Cells run down the first of its two axes, and draws along the second."""
    if isinstance(value, Term):
        return value
    shape = np.shape(value)
    if not isinstance(value, np.ndarray | np.generic | float | int | str) or len(shape) not in (0, 2):
        raise Untraceable
    varies = CELLS * (shape[0] > 1) + DRAWS * (shape[1] > 1) if shape else 0
    if varies == BOTH:
        raise Untraceable
    return Term(varies, value if varies or not shape else value[0, 0], dtype=np.asarray(value).dtype)  # type: ignore[index]


def _operands(given: tuple[Any, ...]) -> tuple[list[Term], int]:
    operands, varies = [term_of(value) for value in given], 0
    for operand in operands:
        varies |= operand.varies
    return operands, varies


def _recorded(code: str | None, operands: list[Term], dtype: Any) -> Term:
    if code is None or np.dtype(dtype).name not in ("float64", "int64", "bool"):
        raise Untraceable
    return Term(BOTH, None, code, tuple(operands), dtype)


class TracingScope(Scope):
    """A scope of terms. A formula of the cells alone or the draws alone gets plain arrays, so it may do anything."""

    def __init__(
        self,
        formulas: Mapping[str, Callable[..., Any]],
        constants: Mapping[str, Any],
        arrays: Mapping[str, Any],
    ) -> None:
        super().__init__(formulas, {**constants, **{name: term_of(x) for name, x in arrays.items()}})

    def call(self, formula: Callable[..., Any]) -> Any:
        given = {name: self[name] for name in arguments(formula)}
        terms = [part for part in parts(given.values()) if isinstance(part, Term)]
        if _operands(tuple(terms))[1] != BOTH:
            given = {name: mapped(_plain, value) for name, value in given.items()}
        found = formula(**given)
        return mapped(term_of, found) if terms else found

    def of_cells_alone(self) -> dict[str, Any]:
        """The values that do not depend on the draws, and so can be reused for the next ones."""
        return {
            name: value
            for name, value in self.items()
            if not any(isinstance(part, Term) and part.varies != CELLS for part in parts([value]))
        }


def _plain(value: Any) -> Any:
    if not isinstance(value, Term):
        return value
    return value.array if value.varies else np.reshape(value.array, (1, 1))
