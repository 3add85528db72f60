import pytest

from inlapy.inference.progress import Progress


@pytest.mark.parametrize(
    ("show", "quiet_seconds", "shown"), [(True, -1, True), (True, 1e9, False), (False, -1, False), (None, -1, False)]
)
def test_progress_appears_only_late_and_where_wanted(monkeypatch, capsys, show, quiet_seconds, shown):
    monkeypatch.setattr("inlapy.inference.progress._QUIET_SECONDS", quiet_seconds)
    with Progress(show, "Fitting", "evaluations") as progress:
        progress.advance()
    assert ("Fitting: 1 evaluations" in capsys.readouterr().err) == shown
