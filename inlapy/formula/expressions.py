"""The Python expressions inside a formula."""

import ast
import keyword
import re
import unicodedata

QUOTED = re.compile(r"""(?P<text>"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`(?P<name>[^`]*)`""")
_Q_CALL = re.compile(rf"""{QUOTED.pattern}|(?<![\w.])Q\(\s*(?P<quote>['"])(?P<column>[^'"`]*)(?P=quote)\s*\)""")
_NAME = re.compile(rf"{QUOTED.pattern}|(?P<word>\w+)")


class Expression:
    """One expression, in which backticks, or formulaic's ``Q('...')``, quote column names.

    Attributes
    ----------
    code : str
        As Python reads it, with a placeholder for each quoted name.
    tree : ast.expr
        Of `code`.
    quoted : dict
        The name that each placeholder stands for.
    """

    def __init__(self, text: str) -> None:
        self.text = _Q_CALL.sub(lambda match: f"`{match['column']}`" if match["quote"] else match[0], text)
        self.quoted: dict[str, str] = {}
        self.code = _NAME.sub(self._placeholder, self.text).strip()
        try:
            self.tree = ast.parse(self.code, mode="eval").body
        except (SyntaxError, ValueError) as error:
            raise ValueError(
                f"{text!r:.200} is not valid Python: {getattr(error, 'msg', error)}. "
                "Put backticks around names such as `body mass` or `class`."
            ) from None
        except (RecursionError, MemoryError):
            raise self._too_long() from None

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
        """Return the expression of a node of `tree`, with standard spaces and only the backticks that it needs."""
        try:
            text = ast.unparse(node)
        except (RecursionError, ValueError):
            raise self._too_long() from None
        return Expression(_NAME.sub(self._restored, text) if self.quoted else text)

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
        if match["text"] or (match["word"] and _is_kept(match["word"])):
            return match[0]
        placeholder = f"_quoted_{len(self.quoted)}_"
        self.quoted[placeholder] = match["word"] or match["name"]
        return f" {placeholder} "

    def _restored(self, match: re.Match[str]) -> str:
        name = self.quoted.get(match[0])
        if name is None:
            return match[0]
        return name if name.isidentifier() and not keyword.iskeyword(name) and _is_kept(name) else f"`{name}`"

    def _too_long(self) -> ValueError:
        return ValueError(f"The expression {self.text:.40}... is too long. Compute a column first.")


def _is_kept(word: str) -> bool:
    """Tell whether Python reads a name as it is written. It turns the micro sign into a Greek mu, and refuses m²."""
    return unicodedata.is_normalized("NFKC", word)
