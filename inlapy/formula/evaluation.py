"""Running the Python expressions of a formula."""

import ast
import inspect
import operator
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from inlapy.formula.expressions import Expression
from inlapy.formula.scope import OURS

_GUARDED: dict[type, str] = {ast.Add: "_plus_", ast.Mult: "_times_", ast.Pow: "_power_", ast.BitXor: "_either_"}
_LARGEST_INTEGER = 2.0**62

State: TypeAlias = dict[tuple[int, int], Any]  # by the place of a call, and its turn in a comprehension


@contextmanager
def evaluating(text: str) -> Iterator[None]:
    """Report any failure of the user's expression as bad input. NaN is caught afterwards, by name."""
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.PerformanceWarning)
            yield
    except Exception as error:
        raise ValueError(f"{text} in the formula could not be evaluated: {error}") from error


def evaluate(
    expression: Expression,
    objects: Mapping[str, Any],
    columns: Mapping[str, pd.Series] | None = None,
    state: State | None = None,
) -> Any:
    """Return the value of `expression`. Each call of a transform such as ``scale`` keeps what it learns in `state`."""
    if expression.bare_name is not None and expression.bare_name in objects:
        return objects[expression.bare_name]
    functions, columns = {**OURS, **objects}, columns or {}
    names = {**functions, **columns}
    names |= {placeholder: names[name] for placeholder, name in expression.quoted.items() if name in names}
    names |= {f"_function_{name}": functions[name] for name in columns if name in functions}  # as in C(C)
    names |= {
        "_plus_": _plus,
        "_either_": _either,
        "_times_": partial(_without_overflow, operator.mul),
        "_power_": partial(_without_overflow, operator.pow),
        "_remembering_": partial(_remembering, {} if state is None else state, Counter(), names),
    }
    with evaluating(expression.text):
        tree = _Hooks(names).visit(ast.parse(expression.code, mode="eval"))
        return eval(compile(ast.fix_missing_locations(tree), "<formula>", "eval"), names)


class _Hooks(ast.NodeTransformer):
    """Sends each called function through `_remembering`, and the operators that can mislead through their guards."""

    def __init__(self, names: Mapping[str, Any]) -> None:
        self._names, self._calls = names, 0

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        self._calls += 1
        if isinstance(node.func, ast.Name) and f"_function_{node.func.id}" in self._names:
            node.func.id = f"_function_{node.func.id}"
        node.func = ast.Call(ast.Name("_remembering_", ast.Load()), [ast.Constant(self._calls), node.func], [])
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        hook = _GUARDED.get(type(node.op))
        return node if hook is None else ast.Call(ast.Name(hook, ast.Load()), [node.left, node.right], [])


def _remembering(state: State, turns: Counter[int], names: Mapping[str, Any], call: int, function: Any) -> Any:
    """Give a stateful transform its own state. By formulaic's convention it has the parameter ``_state``."""
    if inspect.isfunction(function) and "_state" in inspect.signature(function).parameters:
        turns[call] += 1
        return partial(function, _state=state.setdefault((call, turns[call]), {}), _context=names)
    return function


def _plus(left: Any, right: Any) -> Any:
    """Count truth values, as Python does. NumPy's sum of two is their "or"."""
    return left * 1 + right if _is_truth(left) and _is_truth(right) else left + right


def _either(left: Any, right: Any) -> Any:
    """Refuse ``age^2``, which flips a bit of each integer."""
    if not (_is_truth(left) and _is_truth(right)):
        raise ValueError("within a call, ^ is Python's exclusive or. For a power write **.")
    return left ^ right


def _without_overflow(operation: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
    """Compute in floats where integers would wrap round, as the cube of a UTM coordinate does, or grow for ever."""
    if _is_whole(left) and _is_whole(right):
        rough = operation(left * 1.0, right * 1.0)
        if not np.all(np.abs(rough) < _LARGEST_INTEGER) or (operation is operator.pow and np.any(right < 0)):
            return rough
        left, right = (x if isinstance(x, int) else x.astype(np.int64) for x in (left, right))  # dt.year has 32 bits
    return operation(left, right)


def _is_whole(value: Any) -> bool:
    return isinstance(value, int) or _kind(value) in ("i", "u")


def _is_truth(value: Any) -> bool:
    return isinstance(value, bool) or _kind(value) == "b"


def _kind(value: Any) -> str | None:
    return getattr(getattr(value, "dtype", None), "kind", None)
