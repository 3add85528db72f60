"""The Python expressions inside a formula, and where their names come from."""

import ast
import builtins
import importlib
import keyword
import re
from collections.abc import Callable, Collection, Mapping
from types import ModuleType
from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS

from inlapy import priors
from inlapy._messages import suggest
from inlapy.components import TERMS

QUOTED = re.compile(r"""(?P<text>"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`(?P<name>[^`]*)`""")
_Q_CALL = re.compile(r"""(?<![\w.])Q\((['"])([^'"`]*)\1\)""")  # formulaic's other way to quote a column
_PLAIN_BUILTINS = ("abs", "bool", "dict", "float", "int", "len", "list", "max", "min", "range", "round", "str", "sum")

OURS: dict[str, Any] = {
    **{name: getattr(builtins, name) for name in _PLAIN_BUILTINS},
    **TRANSFORMS,
    "sqrt": np.sqrt,
    **{name: getattr(priors, name) for name in priors.__all__ if not name.startswith(("Parameter", "pc_"))},
    **TERMS,
}
"""What every formula can use without an import."""


def requoted(text: str) -> str:
    """Avoid the backticks that formulaic misreads within calls."""

    def requote(match: re.Match[str]) -> str:
        name = match["name"]
        if name is None or not name.isidentifier():
            return match[0]
        return f"Q({name!r})" if keyword.iskeyword(name) else name

    return QUOTED.sub(requote, text)


class Expression:
    """One expression, in which backticks quote column names.

    Attributes
    ----------
    tree : ast.expr
        With a placeholder for each quoted name.
    quoted : dict
        The name that each placeholder stands for.
    """

    def __init__(self, text: str) -> None:
        self.text = text = _Q_CALL.sub(r"`\2`", text)
        self.quoted: dict[str, str] = {}
        try:
            self.tree = ast.parse(QUOTED.sub(self._placeholder, text).strip(), mode="eval").body
        except (SyntaxError, ValueError, RecursionError) as error:
            raise ValueError(f"{text!r} in the formula is not a valid expression: {error}.") from None

    @classmethod
    def column(cls, name: str) -> "Expression":
        """Return the expression that is just this name."""
        return cls(f"`{name}`")

    @property
    def bare_name(self) -> str | None:
        """The name that the expression consists of, if that is all."""
        return self._original(self.tree.id) if isinstance(self.tree, ast.Name) else None

    @property
    def label(self) -> str:
        """What messages and tables call the expression."""
        return self.bare_name or self.text

    def part(self, node: ast.expr) -> "Expression":
        """Return the expression of a node of `tree`."""
        text = ast.unparse(node)
        for placeholder, name in self.quoted.items():
            text = text.replace(placeholder, f"`{name}`")
        return Expression(text)

    def names(self) -> list[tuple[str, str]]:
        """List the names with their roles: "function", "setting" (within a keyword) or "value"."""
        if self.bare_name is not None:
            return [(self.bare_name, "value")]
        nodes = list(ast.walk(self.tree))
        called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
        in_keywords = {id(inner) for node in nodes if isinstance(node, ast.keyword) for inner in ast.walk(node)}
        local = {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
        local |= {node.arg for node in nodes if isinstance(node, ast.arg)}
        return [
            (self._original(n.id), "function" if id(n) in called else "setting" if id(n) in in_keywords else "value")
            for n in nodes
            if isinstance(n, ast.Name) and n.id not in local
        ]

    def _original(self, name: str) -> str:
        return self.quoted.get(name, name)

    def _placeholder(self, match: re.Match[str]) -> str:
        if match["text"] is not None:
            return match["text"]
        placeholder = f"_quoted_{len(self.quoted)}_"
        self.quoted[placeholder] = match["name"]
        return placeholder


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
        if not data:
            hint = suggest(name, self._context) if self._context else ""
            raise ValueError(f"The formula uses {name!r}, which is no variable and no key of context=.{hint}")
        hint = suggest(name, [*self._available, *self._context])
        raise ValueError(f"The formula uses {name!r}, which is not a column of the data.{hint}")

    def _keep(self, name: str, source: Mapping[str, Any]) -> Any:
        if source[name] is not OURS.get(name, self):
            self.objects[name] = source[name]
        return source[name]
