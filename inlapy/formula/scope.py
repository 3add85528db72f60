"""Where the names in a formula come from."""

import builtins
import importlib
from collections import ChainMap
from collections.abc import Callable, Collection, Mapping
from types import ModuleType
from typing import Any

from inlapy import priors
from inlapy._messages import outside_caller, suggest
from inlapy.components import TERMS
from inlapy.formula.expressions import Expression
from inlapy.formula.transforms import TRANSFORMS

_PLAIN_BUILTINS = ("abs", "bool", "dict", "float", "int", "len", "list", "max", "min", "range", "round", "str", "sum")

OURS: dict[str, Any] = {
    **{name: getattr(builtins, name) for name in _PLAIN_BUILTINS},
    **TRANSFORMS,
    **{name: getattr(priors, name) for name in priors.__all__ if not name.startswith(("Parameter", "pc_"))},
    **TERMS,
}
"""What every formula can use without an import."""


def outer_names(context: Any) -> tuple[Mapping[str, Any], Mapping[str, Any]]:
    """Return the user's ``context=``, checked, and the variables of the nearest frame outside the package."""
    if not isinstance(context, Mapping | None):
        raise ValueError(f"context must be a dict from names to objects, not {type(context).__name__}.")
    frame = outside_caller()[0]
    return context or {}, {} if frame is None else ChainMap(dict(frame.f_locals), frame.f_globals)


class Objects(dict[str, Any]):
    """The objects other than columns that a formula uses. Modules are pickled by name."""

    def __reduce__(self) -> tuple[Callable[..., Any], tuple[Any, ...]]:
        modules = {name: value.__name__ for name, value in self.items() if isinstance(value, ModuleType)}
        return _with_modules, ({name: value for name, value in self.items() if name not in modules}, modules)


def _with_modules(objects: dict[str, Any], modules: dict[str, str]) -> Objects:
    return Objects(objects | {name: importlib.import_module(module) for name, module in modules.items()})


class Scope:
    """Looks names up, and remembers only those that were asked for.

    A value is a column, else a key of `context`, else a variable of the caller. A function is a key of `context`,
    else ours, else the caller's, so that an unrelated ``scale`` or ``Normal`` in a script changes no formula.
    """

    def __init__(self, columns: Collection[Any], context: Mapping[str, Any], caller: Mapping[str, Any]) -> None:
        self._available, self._context, self._caller = columns, context, caller
        self.columns: list[str] = []
        self.objects = Objects()

    def function(self, name: str) -> Any:
        """Return the function called `name`."""
        for source in (self._context, OURS, self._caller):
            if callable(source.get(name)):
                return self._keep(name, source)
        if name == "Surv":
            raise ValueError("In place of Surv(time, status), call inlapy.survival('time ~ x', data, event='status').")
        known = [*TERMS, "offset", *OURS, *self._context]
        raise ValueError(f"The formula calls {name!r}, which is no term or function.{suggest(name, known)}")

    def resolve(self, expression: Expression, *, data: bool = True) -> list[str]:
        """Find every name in `expression`, and return those that are columns. Without `data` none may be."""
        columns = []
        for name, role in expression.names():
            if role == "function":
                self.function(name)
            elif data and name in self._available:
                columns.append(name)
            else:
                self._variable(name, data, bare=data and expression.bare_name is not None)
        self.columns += [name for name in dict.fromkeys(columns) if name not in self.columns]
        return columns

    def _variable(self, name: str, data: bool, bare: bool) -> None:
        for source in (self._context, self._caller, OURS):
            if name in source and not (bare and (callable(source[name]) or isinstance(source[name], ModuleType))):
                self._keep(name, source)
                return
        if name in ("TRUE", "FALSE"):
            raise ValueError(f"The formula uses R's {name}. Write {name.title()}.")
        if not data:
            hint = suggest(name, self._context) if self._context else ""
            raise ValueError(f"The formula uses {name!r}, which is no variable and no key of context=.{hint}")
        hint = self._dot_advice(name) or suggest(name, [*self._available, *self._context])
        raise ValueError(f"The formula uses {name!r}, which is not a column of the data.{hint}")

    def _dot_advice(self, name: str) -> str:
        """Outside a call a dot is part of a name, and within one it is Python's."""
        for column in map(str, self._available):
            if column.startswith(f"{name}."):
                return f" Within a call, put backticks around a name with a dot: `{column}`."
            if name.startswith(f"{column}."):
                return f" For an attribute of the column {column!r}, write I({name})."
        return ""

    def _keep(self, name: str, source: Mapping[str, Any]) -> Any:
        if source[name] is not OURS.get(name, self):
            self.objects[name] = source[name]
        return source[name]
