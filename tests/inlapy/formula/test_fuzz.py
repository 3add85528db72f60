"""Any formula gives a model or our own ValueError."""

import inspect
import traceback
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from formulaic import Formula
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from mutations import ROUNDS

import inlapy
from inlapy.components import TERMS
from inlapy.formula.algebra import expand
from inlapy.formula.request import read_request
from inlapy.formula.specification import Specification
from inlapy.formula.tokens import tokenize

ROWS = np.arange(24)
DATA = pd.DataFrame(
    {
        "y": np.sin(ROWS),
        "x": 2 + np.cos(ROWS),
        "t": ROWS // 2,
        "g": ROWS % 4,
        "f": [*"abc"] * 8,
        "day": pd.date_range("2020-01-01", periods=24),
        "flag": ROWS > 9,
        "same": 1.0,
        "m² (net)": ROWS**0.5,
    }
)
CONTEXT = {
    "graph": inlapy.Graph.lattice(2, 2),
    "eye": np.eye(4),
    "curves": pd.DataFrame({"first": [1.0, 2.0]}, index=[0, 12]),
    "frame": DATA,
    "mesh": inlapy.Mesh.interval(np.linspace(-5, 20, 9)),
}
CALLS = {
    "ar": "t, order=2",
    "ar1": "day",
    "besag": "g, graph=graph",
    "bym2": "g, graph=graph",
    "car": "g, graph=graph",
    "fpc": "g, t, functions=curves",
    "generic": "g, structure=eye",
    "iid": "f",
    "matern": "t, max_edge=3",
    "mcar": "g, f, graph=graph",
    "rw1": "x",
    "rw2": "t",
    "rw2d": "g, t",
    "sanova": "g, f, graph=graph",
    "seasonal": "t, period=3",
    "slopes": "1 + x | g",
}
COLUMNS = [f"`{name}`" for name in DATA]
VALUES = [
    *("None", "True", "0", "-1", "2", "2.5", "1e-300", "1e300", "10**12", "9" * 400, "np.nan", "np.inf", "1j"),
    *("''", "'no'", "'7D'", "b'a'", "[]", "[1, 2]", "['a']", "[[1], [2, 3]]", "[None]", "{}", "{'a': 1}", "{1}"),
    *("np.array(2)", "np.ones((2, 2, 2))", "log", "pc", "pc(1, 0.1)", "Gamma(1, 1)", "LKJ(2)", "Wishart(4, 1)"),
    *CONTEXT,
]
FACTORS = [
    *COLUMNS,
    *("log(x)", "C(g)", "C(f, Sum)", "poly(x, 2)", "bs(x, df=4)", "{x > 2}", "I(t**2)", "offset(x)", "I(1)", "Q('x')"),
    *("(1 | g)", "(x | g/f)", "(0 + f || g)", "1", "0"),
    *(f"{name}({arguments})" for name, arguments in CALLS.items()),
]
SCRAPS = [
    *"()[]{}'\"`\\|~+-*/:^%,.=#01 \n\0",
    "**",
    "**9",
    "||",
    "%in%",
    "lambda",
    "\u2212",
    "\u200b",
    "\ud800",
    "²",
    "é",
]


def fuzz(examples):
    count = examples * ROUNDS
    return settings(
        max_examples=count, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
    )


def built(formula):
    """Tell whether all that precedes the inference succeeds. If not, the error must be one that we worded."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", inlapy.InlapyWarning)
            request, parsed = read_request(formula, DATA, inlapy.family("gaussian"), {}, None, CONTEXT, {}, "raise")
            Specification(request, parsed, "supernodal", 0.05)
    except ValueError as error:
        # A term's name in front of another library's message does not make it ours.
        source = error.__cause__ if str(error).startswith("In ") and error.__cause__ else error
        last = traceback.extract_tb(source.__traceback__)[-1]
        assert Path(inlapy.__file__).parent.parent in Path(last.filename).parents, error
        assert "site-packages" not in last.filename and last.line.startswith("raise"), error
        return False
    return True


def sides(factors, operators, size):
    def combined(inner):
        pairs = st.tuples(inner, st.sampled_from(operators), inner).map(" ".join)
        return pairs | pairs.map("({})".format) | st.builds("({} + {})**{}".format, inner, inner, st.integers(1, 3))

    return st.recursive(st.sampled_from(factors), combined, max_leaves=size)


FORMULAS = sides(FACTORS, ["+", "+", "+", ":", "*", "/", "-"], 4).map("y ~ {}".format)


@st.composite
def mutated(draw):
    text = draw(FORMULAS)
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(text)))
        scrap = draw(st.sampled_from(["", *SCRAPS, *FACTORS]) | st.characters())
        text = text[:at] + scrap + text[at + draw(st.integers(0, 2)) :]
    return text


@st.composite
def miscalled(draw):
    name = draw(st.sampled_from(list(CALLS)))
    arguments = CALLS[name].split(", ")
    if draw(st.integers(0, 3)) == 0:
        others = draw(st.lists(st.sampled_from(COLUMNS), max_size=3))
        return f"y ~ {name}({', '.join([*others, *(entry for entry in arguments if '=' in entry)])})"
    key = draw(st.sampled_from(keywords_of(name)))
    kept = [entry for entry in arguments if not entry.startswith(f"{key}=")]
    return f"y ~ {name}({', '.join(kept)}, {key}={draw(st.sampled_from(VALUES))})"


def keywords_of(name):
    return [*inspect.signature(TERMS[name]).parameters, *TERMS[name].parameters, "sd", "precision", "cor", "center"]


@pytest.mark.parametrize("name", TERMS)
def test_the_calls_that_are_spoilt_are_valid(name):
    assert built(f"y ~ {name}({CALLS[name]})")


@fuzz(60)
@given(FORMULAS)
def test_formulas_of_the_grammar(formula):
    built(formula)


@fuzz(150)
@given(mutated())
def test_mutated_formulas(formula):
    built(formula)


@fuzz(150)
@given(miscalled())
def test_wrong_arguments_of_terms(formula):
    built(formula)


@fuzz(100)
@given(
    sides(["a", "b", "c", "d", "log(e)", "`f g`"], ["+", "-", ":", "*", "/", "%in%"], 8), st.sampled_from(["", "0 + "])
)
def test_the_terms_and_their_order_are_formulaics(side, start):
    try:
        found = expand(tokenize(start + side))
    except ValueError as error:
        assert any(cause in str(error) for cause in ("not among", "leaves", "without a term"))
    else:
        assert [term.factors for term in found] == [term.factors for term in Formula(start + side)]


def sum_of(count):
    return " + ".join(f"I(x + {k})" for k in range(count))


HUGE = {
    "brackets": "(" * 5000 + "x" + ")" * 5000,
    "calls": "log(" * 300 + "x" + ")" * 300,
    "bars": "(" * 40 + "x" + " | g)" * 40,
    "a long expression": f"I({' + '.join(['x'] * 9000)})",
    "signs in a call": f"I({'-' * 9000}x)",
    "a power": f"({sum_of(30)})**9",
    "a product": "*".join(f"I(x + {k})" for k in range(40)),
    "a product in a bar": f"(({sum_of(12)})**9 | ({sum_of(12)})**9)",
    "a number": "I(x + 9**9**9)",
    "quotes": 'I("' + '\\"' * 40_000 + ") | g",
    "a name": "x" * 90_000 + " + (1 | g)",
    "text": "x + " * 100_000,
}


@pytest.mark.parametrize("right", HUGE.values(), ids=HUGE)
def test_huge_formulas_are_refused(right):
    assert not built(f"y ~ {right}")


def test_a_high_power_costs_only_its_terms():
    assert len(expand(tokenize(f"({sum_of(10)})**{'9' * 5000}"))) == 2**10
