"""Expanding the operators of a formula into terms (Wilkinson and Rogers, 1973).

The terms and their order are formulaic's. Its own parser expands without limit, misreads quotes within calls, and
drops in silence what the algebra cannot use, such as the power in ``x^2``.
"""

from collections import deque
from collections.abc import Iterable

from formulaic.parser.types import Factor, Term

from inlapy.formula.tokens import Token

INTERCEPT = Term([Factor("1", eval_method="literal")])

_MAX_TERMS = 10_000
_MAX_WORK = 2_000_000  # factors in all the products that are formed
_TOO_LARGE = (
    f"It expands to too many terms; the limit is {_MAX_TERMS:,}. Lower its powers, or write out those you need."
)

_Terms = dict[frozenset[str], tuple[str, ...]]  # the factors of each term, in the order in which they first came
_ONE: _Terms = {frozenset(): ()}


def expand(tokens: Iterable[Token]) -> list[Term]:
    """Return the terms of one side by rising degree, with the intercept unless it is removed."""
    return _Reader(tokens).terms()


class _Reader:
    """Descends from the loosest operators to the tightest: sums, then ``*`` and ``/``, then ``:``, then powers."""

    def __init__(self, tokens: Iterable[Token]) -> None:
        self._tokens = deque(tokens)
        self._factors: dict[str, Factor] = {"1": INTERCEPT.factors[0]}
        self._work = 0

    def terms(self) -> list[Term]:
        found = self._sum(outermost=True) if self._tokens else _ONE
        if self._tokens:
            raise self._lacks_operator()
        return [Term(self._factors[name] for name in term or ["1"]) for term in sorted(found.values(), key=len)]

    def _take(self, *operators: str) -> str | None:
        token = self._tokens[0] if self._tokens else None
        if isinstance(token, str) and token in operators:
            self._tokens.popleft()
            return token
        return None

    def _sum(self, outermost: bool) -> _Terms:
        total = dict(_ONE) if outermost else {}
        signs = self._signs()
        while True:
            subtracts = signs.count("-") % 2 == 1
            terms, subtracts = (_ONE, not subtracts) if self._take("0") else (self._crossing(), subtracts)
            if not subtracts:
                _add(total, terms)
            elif terms == _ONE and not outermost:
                raise ValueError("Remove the intercept outside all brackets, as in 0 + (a + b)**2.")
            elif terms != _ONE and total.keys().isdisjoint(terms):
                raise ValueError(_not_there(":".join(next(iter(terms.values()))) or "1"))
            else:
                for key in terms:
                    total.pop(key, None)
            self._spend(len(terms), total)
            if not (signs := self._signs()):
                return total

    def _signs(self) -> str:
        return "".join(iter(lambda: self._take("+", "-") or "", ""))

    def _crossing(self) -> _Terms:
        left = self._interaction()
        while operator := self._take("*", "/", "%in%"):
            right = self._interaction()
            if operator == "*":
                left = _add(_add(dict(left), right), self._product(left, right))
            else:
                outer, inner = (left, right) if operator == "/" else (right, left)
                common = tuple(dict.fromkeys(name for term in outer.values() for name in term))
                left = _add(dict(outer), self._product({frozenset(common): common}, inner))
            self._spend(sum(map(len, left)), left)
        return left

    def _interaction(self) -> _Terms:
        left = self._power()
        while self._take(":"):
            left = self._product(left, self._power())
        return left

    def _power(self) -> _Terms:
        result = base = self._operand()
        if not (operator := self._take("**", "^")):
            return base
        if len(base) == 1:
            name = ":".join(*base.values()) or "1"
            raise ValueError(
                f"In a formula, {operator} expands interactions, so it leaves {name} as it is. "
                f"For a power write I({name}**2), or poly({name}, 2)."
            )
        order = self._tokens.popleft() if self._tokens else ""
        if not (isinstance(order, str) and order.isdecimal() and float(order) > 0):
            raise ValueError(f"{operator} must be followed by a positive whole number, as in (a + b){operator}2.")
        for _ in range(int(min(float(order), len(base))) - 1):
            result = self._product(result, base)
        return result

    def _operand(self) -> _Terms:
        if not self._tokens:
            raise ValueError("It ends where a term should follow.")
        token = self._tokens.popleft()
        if isinstance(token, Factor):
            if self._factors.setdefault(token.expr, token).eval_method is not token.eval_method:
                raise ValueError(f"The name {token.expr} stands for two things in it. Rename the column.")
            return {frozenset([token.expr]): (token.expr,)}
        if token == "1":
            return _ONE
        if token != "(":
            raise ValueError(_misplaced(token))
        if not (terms := self._sum(outermost=False)):
            raise ValueError("A pair of brackets in it is left without a term.")
        if not self._take(")"):
            raise self._lacks_operator()
        return terms

    def _product(self, left: _Terms, right: _Terms) -> _Terms:
        found: _Terms = {}
        size = sum(map(len, right))
        for one, first in left.items():
            for other, second in right.items():
                if (key := one | other) not in found:
                    found[key] = tuple(dict.fromkeys(first + second))
            self._spend(size + len(one) * len(right), found)
        return found

    def _spend(self, work: int, terms: _Terms) -> None:
        self._work += work
        if self._work > _MAX_WORK or len(terms) > _MAX_TERMS:
            raise ValueError(_TOO_LARGE)

    def _lacks_operator(self) -> ValueError:
        token = self._tokens[0] if self._tokens else ")"
        if isinstance(token, str) and token != "(":
            return ValueError(f"{token} cannot stand where it does.")
        return ValueError(f"An operator such as + is missing before {token}.")


def _add(total: _Terms, terms: _Terms) -> _Terms:
    """Extend `total`, in which a term keeps its first spelling."""
    for key, factors in terms.items():
        total.setdefault(key, factors)
    return total


def _misplaced(token: str) -> str:
    if token == ".":
        return "Write out the columns in place of '.'."
    if token[0] in "0123456789.":
        return f"The number {token} is no term. Compute inside a call, as in I(2 * x), and scale a latent term by sd=."
    return f"A term is missing before {token}."


def _not_there(term: str) -> str:
    advice = "write + offset(-(...))" if term.startswith("offset(") else "compute inside a call, as in I(a - b)"
    return f"In a formula, - removes a term, and {term} is not among those before it. To subtract it, {advice}."
