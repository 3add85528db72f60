import numpy as np
import pandas as pd
import pytest

import inlapy
from inlapy import storage
from inlapy.formula.request import Request
from inlapy.formula.scope import Objects
from inlapy.storage import whitelist


def check(terms):
    table = pd.DataFrame({"y": [1.0], "x": [2], "g": ["a"], "body mass": [1.0], "it's": [1.0], "_id": [1], "car": [1]})
    objects = Objects(numpy=np, xp=np, ln=np.log, k=3, huge=10**9, knots=[1, 2], graphs={"a": 1}, inlapy=inlapy)
    whitelist.check(Request(f"y ~ {terms}", table, table.index, objects, inlapy.family("gaussian"), {}, None))


@pytest.mark.parametrize(
    "terms",
    [
        "(x + g + car)**2 + x*g + x/g + `it's` + _id + (1 | g) - 1",
        "np.log(x) + xp.sin(2 * numpy.pi * x / 12) + ln(`body mass`) + sqrt(abs(x)) + offset(-x)",
        "I((x**2 + y**k) ** (1 / 2)) + {2**x} + I((x > 1) & ~(g == 'a')) + np.where(x < 1, 0, x) + np.clip(x, 0, 1)",
        "bs(x, knots=knots, degree=k) + poly(x, 2) + scale(x, ddof=0) + center(log(x)) + cr(x, df=4)",
        "C(g, contr.treatment('a')) + C(x, Sum, levels=range(3)) + C(g, {'a': [1, -1]}) + C(g + '-' + g)",
        "car(g, graph=graphs['a'], sd=pc(10**-2, 0.1), rho=inlapy.priors.Beta(1, 1)):rw2(x, cyclic=True)",
    ],
)
def test_allowed(terms):
    check(terms)


@pytest.mark.parametrize(
    "expression",
    [
        *("x.mean()", "x.__class__", "np.load('f')", "np.add.outer(x, x)", "np.lib", "inlapy.fit", "contr.mro()"),
        *("(lambda: x)()", "[a for a in x]", "(a := x)", "f'{x}'", "log(_id)", "log(*knots)", "C(x, **graphs)"),
        *("9**9**9", "huge**huge", "1 << huge", "np.power(10**30, 10**30)", "((1 < 2) + (1 < 2)) ** huge"),
        *("knots * huge", "g * huge", "'a' * huge", "I(knots) * huge", "np.multiply(g, huge)", "sum(range(huge))"),
        *("poly(x, huge)", "bs(x, df=10**8)", "hashed(g, 5, hash_func=ln)", "np.exp(x, y)", "np.exp(x, out=y)"),
        *("scale(x, _state=graphs)", "C(g, levels=['a\"b'])", "graphs['a'](x)"),
    ],
)
@pytest.mark.parametrize("place", ["I({})", "offset({})", "iid({})"])
def test_refused(place, expression):
    with pytest.raises(whitelist.UntrustedError):
        check(place.format(expression))


def test_refused_settings_and_expansions():
    with pytest.raises(whitelist.UntrustedError):
        check("iid(g, sd=k.real)")
    with pytest.raises(ValueError, match="too many terms"):
        check("*".join(f"log(x + {k})" for k in range(40)))


@pytest.mark.parametrize("formula", ["y ~ I({})", "I({}) ~ x", "y ~ besag(g, graph=ring, sd={})"])
def test_nothing_is_evaluated_before_the_check(edited, tmp_path, formula):
    formula = formula.format(f"np.savetxt('{(tmp_path / 'marker').as_posix()}', [1])")
    with pytest.raises(ValueError, match=r"np\.savetxt.*context=\{\}"):
        storage.load(edited(lambda document, arrays: document["request"].update(formula=formula)))
    assert not (tmp_path / "marker").exists()


def test_context_lifts_the_whitelist(data, tmp_path):
    fit = inlapy.fit("y ~ I(x - x.mean())", data)
    storage.save(fit, tmp_path / "fit")
    with pytest.raises(ValueError, match=r"uses x\.mean"):
        storage.load(tmp_path / "fit")
    pd.testing.assert_frame_equal(storage.load(tmp_path / "fit", context={}).fixed, fit.fixed)
