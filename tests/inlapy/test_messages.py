import pytest

from inlapy import _messages
from inlapy._messages import InlapyWarning, suggest


@pytest.mark.parametrize(
    ("name", "candidates", "expected"),
    [
        ("poison", ["gamma", "poisson"], " Did you mean 'poisson'?"),
        ("AGE", ["Age", "sex"], " Did you mean 'Age'?"),
        ("zzz", ["a", 1], " Valid names: 'a', '1'."),
        ("zzz", [], ""),
    ],
)
def test_suggest(name, candidates, expected):
    assert suggest(name, candidates) == expected


def test_a_long_list_is_cut():
    assert suggest("zzz", range(500)).endswith("'9' and 490 more.")


def test_a_warning_points_past_the_frames_of_the_package():
    inside = eval("lambda: warn('doubt')", {"__name__": "inlapy.inner", "warn": _messages.warn})
    outside = eval(compile("lambda: inside()", "analysis.py", "eval"), {"__name__": "inlapy_user", "inside": inside})
    with pytest.warns(InlapyWarning, match="doubt") as caught:
        outside()
    assert caught[0].filename == "analysis.py"
