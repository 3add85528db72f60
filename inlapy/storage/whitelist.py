"""The check that a stored formula only computes with its data. Nothing here evaluates it."""

import ast
import inspect
import math
import operator
from collections.abc import Callable, Mapping
from datetime import date, timedelta
from enum import Enum, auto
from types import ModuleType
from typing import Any

import numpy as np

from inlapy import priors
from inlapy.formula.expressions import QUOTED, Expression
from inlapy.formula.request import Request
from inlapy.formula.scope import OURS

MODULES = ("numpy", "inlapy", "inlapy.priors")
NUMPY_FUNCTIONS: dict[str, Any] = {
    **{name: value for name, value in vars(np).items() if isinstance(value, np.ufunc) and value.signature is None},
    **{name: getattr(np, name) for name in ("clip", "round", "where")},
}

# Listed one by one, so that a new function in formulaic is not trusted unseen.
_CONTRASTS = {name: OURS[name] for name in ("Diff", "Helmert", "Poly", "Sum", "Treatment")} | {
    f"contr.{name}": getattr(OURS["contr"], name)
    for name in ("SAS", "custom", "diff", "helmert", "poly", "sum", "treatment")
}
_PRIORS = {name: OURS[name] for name in priors.__all__ if name in OURS}
_NUMERIC = {name: OURS[name] for name in ("center", "exp10", "scale", "standardize")}
_SIZED = {name: OURS[name] for name in ("bs", "cc", "cr", "cs", "hashed", "poly")}
_PLAIN = _CONTRASTS | _PRIORS | {name: OURS[name] for name in ("C", "dict")}
_ATTRIBUTES = {
    "numpy": {*NUMPY_FUNCTIONS, "e", "inf", "nan", "pi"},
    "inlapy": {"priors"},
    "inlapy.priors": set(_PRIORS),
}
_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_MAX_SIZE = 1000  # of a basis; a range may have its square
_MAX_INTEGER = 2**53  # below it, floats follow Python's unbounded integers exactly


class UntrustedError(ValueError):
    """The formula goes beyond the whitelist. The message is the offending part."""


class _Kind(Enum):
    """What an expression yields, if not a known number. Python repeats lists and text, so those cannot multiply."""

    NUMBERS = auto()  # NumPy's, of fixed width
    LABELS = auto()
    OTHER = auto()


def name_in(known: Mapping[str, Any], value: Any) -> str | None:
    """Return the name under which `known` holds this very object."""
    return next((name for name, entry in known.items() if entry is value), None)


def check(request: Request) -> None:
    """Raise `UntrustedError` unless all that building the model would evaluate is on the whitelist."""
    if callable(request.objects.get("Q")):  # the check reads Q("name") as a column
        raise UntrustedError("another function in place of Q")
    parsed = request.parse()
    pieces = [piece for term in (*parsed.fixed, *parsed.latent) for piece in term]
    columns = {name: _kind_of(column) for name, column in request.table.items()}
    for expression in (parsed.response, *parsed.offsets, *(entry for piece in pieces for entry in piece.arguments)):
        _Checker(expression, columns, request.objects).check()
    for setting in (entry for piece in pieces for entry in piece.keywords.values()):
        _Checker(setting, {}, request.objects).check()


def _kind_of(value: Any) -> float | _Kind:
    if isinstance(value, np.generic) and value.dtype.kind in "iuf":
        value = value.item()
    if isinstance(value, float) or (isinstance(value, int) and abs(value) < _MAX_INTEGER):
        return float(value)
    if isinstance(value, str | date | timedelta):
        return _Kind.LABELS
    if hasattr(value, "dtype") and hasattr(value, "__array__"):
        return _Kind.NUMBERS if isinstance(value.dtype, np.dtype) and value.dtype.kind in "biufmM" else _Kind.LABELS
    return _Kind.OTHER


def _is_numeric(kind: float | _Kind) -> bool:
    return isinstance(kind, float) or kind is _Kind.NUMBERS


def _is_small(kind: float | _Kind, limit: float = _MAX_SIZE) -> bool:
    return isinstance(kind, float) and abs(kind) <= limit


class _Checker:
    """Works out the kind of each node of one expression, and refuses those for which it has no rule."""

    def __init__(
        self, expression: Expression, columns: Mapping[Any, float | _Kind], objects: Mapping[str, Any]
    ) -> None:
        self._expression, self._columns, self._objects = expression, columns, {**OURS, **objects}

    def check(self) -> None:
        text, name = self._expression.text, self._expression.bare_name
        if name in self._columns and text == f"`{name}`":
            return
        # formulaic pastes the text of a call into code of its own, from which a nested quote would escape.
        inside = "".join(match[0][1:-1] for match in QUOTED.finditer(text))
        if (
            set(inside + QUOTED.sub("", text)) & set("'\"`\\")
            or "#" in QUOTED.sub("", text)
            or not inside.isprintable()
        ):
            raise UntrustedError(text)
        self._kind(self._expression.tree)

    def _refusal(self, node: ast.expr) -> UntrustedError:
        return UntrustedError(
            self._expression.part(node).text
            if isinstance(node, ast.Attribute | ast.Call | ast.BinOp)
            else self._expression.text
        )

    def _kind(self, node: ast.expr) -> float | _Kind:
        match node:
            case ast.Constant(value):
                return _kind_of(value)
            case ast.Name() if self._name(node) in self._columns:
                return self._columns[self._name(node)]
            case ast.Name() | ast.Attribute():
                found = self._lookup(node)
                if not callable(found) or name_in(_CONTRASTS, found):
                    return _kind_of(found)
            case ast.List(items) | ast.Tuple(items) | ast.Set(items):
                return self._container(items)
            case ast.Dict(keys, values) if all(keys):
                return self._container([*filter(None, keys), *values])
            case ast.Subscript(ast.Name() as container, ast.Constant()):
                return self._container([container])
            case ast.Compare(left, [ast.Eq() | ast.NotEq() | ast.Lt() | ast.LtE() | ast.Gt() | ast.GtE()], others):
                return self._comparison([left, *others])
            case ast.UnaryOp(sign, operand):
                return self._arithmetic(node, sign, [self._kind(operand)])
            case ast.BinOp(left, sign, right):
                return self._arithmetic(node, sign, [self._kind(left), self._kind(right)])
            case ast.Call():
                return self._call(node)
        raise self._refusal(node)

    def _container(self, items: list[ast.expr]) -> _Kind:
        for item in items:
            self._kind(item)
        return _Kind.OTHER

    def _comparison(self, operands: list[ast.expr]) -> _Kind:
        """Only the comparison of an array yields NumPy's booleans. Python's would add up to unbounded integers."""
        kinds = [self._kind(operand) for operand in operands]
        columns = any(isinstance(operand, ast.Name) and self._name(operand) in self._columns for operand in operands)
        return _Kind.NUMBERS if (columns or _Kind.NUMBERS in kinds) and _Kind.OTHER not in kinds else _Kind.OTHER

    def _name(self, node: ast.Name) -> str:
        name = self._expression.quoted.get(node.id, node.id)
        if name.startswith("_"):
            raise self._refusal(node)
        return name

    def _lookup(self, node: ast.expr) -> Any:
        """Return the object that a name, or a permitted attribute of one, stands for."""
        match node:
            case ast.Name() if (name := self._name(node)) in self._objects and name not in self._columns:
                return self._objects[name]
            case ast.Attribute(ast.Name() as base) if self._name(base) in self._columns:
                pass
            case ast.Attribute(base, attribute):
                owner = self._lookup(base)
                if isinstance(owner, ModuleType) and attribute in _ATTRIBUTES.get(owner.__name__, ()):
                    return getattr(owner, attribute)
                if owner is OURS["contr"] and f"contr.{attribute}" in _CONTRASTS:
                    return getattr(owner, attribute)
        raise self._refusal(node)

    def _arithmetic(self, node: ast.expr, sign: ast.AST, kinds: list[float | _Kind]) -> float | _Kind:
        if all(isinstance(kind, float) for kind in kinds) and type(sign) in _ARITHMETIC:
            try:
                number = float(_ARITHMETIC[type(sign)](*kinds))
            except (ArithmeticError, ValueError):
                raise self._refusal(node) from None
            if abs(number) < _MAX_INTEGER or isinstance(sign, ast.USub):
                return number
        elif all(map(_is_numeric, kinds)) and _Kind.NUMBERS in kinds and not isinstance(sign, ast.Not):
            return _Kind.NUMBERS
        elif isinstance(sign, ast.Add | ast.Sub) and _Kind.OTHER not in kinds:
            return _Kind.LABELS
        raise self._refusal(node)

    def _call(self, node: ast.Call) -> float | _Kind:
        function = self._lookup(node.func)
        arguments = [self._kind(argument) for argument in node.args]
        keywords = {keyword.arg or "_": self._kind(keyword.value) for keyword in node.keywords}
        numeric = all(map(_is_numeric, [*arguments, *keywords.values()]))
        if any(name.startswith("_") for name in keywords):
            raise self._refusal(node)
        if name_in(_PLAIN, function):
            return _Kind.OTHER
        if name_in(_NUMERIC, function) and numeric and arguments[:1] == [_Kind.NUMBERS]:
            return _Kind.NUMBERS
        if name_in(_SIZED, function):
            given = dict(zip(inspect.signature(function).parameters, arguments, strict=False)) | keywords
            if "hash_func" not in given and all(_is_small(given.get(key, 0.0)) for key in ("df", "degree", "levels")):
                return _Kind.OTHER
        if function is OURS["lag"] and arguments and isinstance(arguments[0], _Kind):
            return arguments[0]
        if keywords or not arguments:
            raise self._refusal(node)
        if function is OURS["I"]:
            return arguments[0]
        if function is abs:
            return abs(arguments[0]) if isinstance(arguments[0], float) else arguments[0]
        if function is range and all(_is_small(kind, _MAX_SIZE**2) for kind in arguments):
            return _Kind.OTHER
        if function is np.where and _Kind.OTHER not in arguments:
            return _Kind.NUMBERS if numeric else _Kind.LABELS
        if name_in(NUMPY_FUNCTIONS, function) and numeric:
            inputs = function.nin if isinstance(function, np.ufunc) else 3 if function is np.clip else 2
            if len(arguments) <= inputs:  # one more would be written to
                return _Kind.NUMBERS
        raise self._refusal(node)
