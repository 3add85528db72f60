import pytest

from inlapy.formula.parser import parse, split_response
from inlapy.formula.scope import Scope

COLUMNS = ["y", "x", "g", "t", "a b", "car", "offset", "class"]


def names(terms):
    return [":".join(piece.name for piece in term) or "1" for term in terms]


@pytest.mark.parametrize(
    ("right", "fixed", "latent", "offsets"),
    [
        ("x", ["1", "x"], [], []),
        ("x:t + t:x + t * x:t", ["1", "t", "x:t"], [], []),
        ("x - 1", ["x"], [], []),
        ("0 + (1 | g)", [], ["iid(g)"], []),
        ("(1|`a b`)", ["1"], ["iid(`a b`)"], []),
        ("x\n + rw2( t , sd=pc(1, 0.01))", ["1", "x"], ["rw2(t)"], []),
        ("`class` + (1 | class) + iid(`g`)", ["1", "class"], ["iid(`class`)", "iid(g)"], []),
        ("Q('a b') + rw1(Q('a b'))", ["1", "a b"], ["rw1(`a b`)"], []),
        ("(x | g)", ["1"], ["(1 + x | g)"], []),
        ("(x - 1|g) + (1+t||g)", ["1"], ["(0 + x | g)", "(1 + t || g)"], []),
        ("slopes(log(x) + `a b` | `class`, cor=LKJ(2))", ["1"], ["(1 + log(x) + `a b` | `class`)"], []),
        ("(x*t | g:car)", ["1"], ["(1 + x + t + x:t | g:car)"], []),
        ("(1 | g:t)", ["1"], ["iid(g, t)"], []),
        ("(1 | g) + (1 | g/t/car)", ["1"], ["iid(g)", "iid(g, t)", "iid(g, t, car)"], []),
        ("(x | g/t)", ["1"], ["(1 + x | g)", "(1 + x | g:t)"], []),
        ("x:(1 | g/t)", ["1"], ["x:iid(g)", "x:iid(g, t)"], []),
        ("I(((x > 1) | (t > 1)))", ["1", "I((x > 1) | (t > 1))"], [], []),
        ("(C(t, Treatment('a|b')) | g)", ["1"], ["(1 + C(t, Treatment('a|b')) | g)"], []),
        ("x * rw1(t)", ["1", "x"], ["rw1(t)", "x:rw1(t)"], []),
        ("iid(g):ar1(t, rho=0.5)", ["1"], ["iid(g):ar1(t)"], []),
        ("car + offset(offset) + offset(log(x))", ["1", "car"], [], ["offset", "log(x)"]),
    ],
)
def test_parts(right, fixed, latent, offsets):
    parsed = parse(f"y ~ {right}", Scope(COLUMNS, {}, {}))
    assert (names(parsed.fixed), names(parsed.latent)) == (fixed, latent)
    assert [offset.text for offset in parsed.offsets] == offsets


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (None, "must be text"),
        ("", "one response"),
        ("~ x", "one response"),
        ("y + x ~ t", "one response"),
        ("y - x ~ t", r"I\(after - before\)"),
        ("Surv(t, x) ~ g", r"inlapy\.survival"),
        ("y ~ 0", "nothing to estimate"),
        ("y ~ rw2(t", "cannot be read"),
        ("y ~ x | g", "in brackets"),
        ("y ~ (x | g | t)", "more than one bar"),
        ("y ~ ((x | g) | t)", "inside another"),
        ("y ~ (0 | g)", "needs effects"),
        ("y ~ (x | 1)", "groups on its right"),
        ("y ~ (x | )", "groups on its right"),
        ("y ~ (x | h)", "'h', which is not a column"),
        ("y ~ (y | g)", "both sides"),
        ("y ~ (x^2 | g)", r"write I\(x"),
        ("y ~ (rw2(t) | g)", "cannot stand inside"),
        ("y ~ (offset(t) | g)", "Only covariates"),
        ("y ~ slopes(g, x)", "has no bar"),
        ("y ~ iid(g, 0.5)", "by keyword"),
        ("y ~ x:offset(t)", "offset cannot"),
        ("y ~ x + offset(x, t)", "exactly one"),
        ("y ~ log(iid(g))", "cannot stand inside"),
        ("y ~ iid(class)", "backticks"),
        ("y ~ 2:iid(g)", "sd="),
        ("y ~ iid(*g)", "not supported"),
    ],
)
def test_errors(formula, message):
    with pytest.raises(ValueError, match=message):
        parse(formula, Scope(COLUMNS, {}, {}))


@pytest.mark.parametrize(
    ("columns", "context", "kept"), [(["y", "x"], {"x": 1}, {}), (["y"], {"x": 1}, {"x": 1}), (["y"], {}, {"x": 2})]
)
def test_a_name_is_a_column_then_context_then_a_variable(columns, context, kept):
    scope = Scope(columns, context, {"x": 2, "unused": 3})
    parse("y ~ x", scope)
    assert (scope.columns, scope.objects) == (columns, kept)


@pytest.mark.parametrize(("right", "advice"), [("log(body.mass)", "`body.mass`"), ("day.dt.year", r"I\(day.dt.year\)")])
def test_a_misread_dot_gets_advice(right, advice):
    with pytest.raises(ValueError, match=advice):
        parse(f"y ~ {right}", Scope(["y", "body.mass", "day"], {}, {}))


def test_only_context_overrides_our_functions():
    for context, kept in [({}, {}), ({"scale": abs}, {"scale": abs})]:
        scope = Scope(COLUMNS, context, {"scale": round})
        parse("y ~ scale(x)", scope)
        assert scope.objects == kept


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("x + x^2", r"write I\(x\*\*2\)"),
        ("log(x) ** 2", r"write I\(log\(x\)\*\*2\)"),
        ("x - offset(log(t))", "- removes a term"),
        ("-offset(t)", "- removes a term"),
        ("x - (offset(t))", r"write \+ offset"),
        ("x - t", r"t is not among.*I\(a - b\)"),
        ("(x)**2", r"write I\(x\*\*2\)"),
        ("x:--t", "missing before -"),
        ("x + 0:t", ": cannot stand"),
        ("(x + t - 1)**2", "outside all brackets"),
        ("0 + 2:g", "number 2 is no term"),
        ("x + `1`", "Rename"),
    ],
)
def test_arithmetic_that_would_be_lost_is_refused(right, message):
    with pytest.raises(ValueError, match=message):
        parse(f"y ~ {right}", Scope(COLUMNS, {}, {}))


def test_the_power_of_a_sum_expands_interactions():
    assert names(parse("y ~ (x + t)^2 + offset - offset", Scope(COLUMNS, {}, {})).fixed) == ["1", "x", "t", "x:t"]


def test_a_tilde_within_the_response_does_not_split_the_formula():
    response, right = split_response("I(~x) ~ t")
    assert (response.text, right) == ("I(~x)", " t")


def test_parsing_evaluates_nothing(tmp_path):
    parse(f"scale(np.savetxt({str(tmp_path / 'marker')!r}, [1])) ~ x", Scope(COLUMNS, {}, {}))
    assert not (tmp_path / "marker").exists()
