"""The Python expressions inside a formula."""

import ast
import keyword
import re

QUOTED = re.compile(r"""(?P<text>"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`(?P<name>[^`]*)`""")
_Q_CALL = re.compile(r"""(?<![\w.])Q\((['"])([^'"`]*)\1\)""")  # formulaic's other way to quote a column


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
