"""The Python blocks of every page run as they stand, in order, and print what the page shows.

A block fenced as `py`, not `python`, needs what a test lacks, such as a cluster, and is not run.
"""

import re
from decimal import Decimal
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)
NUMBER = re.compile(r"(?<![\w.])-?\d+(?:\.\d+)?")


def text_of(page):
    return page.read_text(encoding="utf-8")


def assert_prints(printed, shown):
    """Words must agree. Numbers may differ by 2% or two in their last digit, as they can between processors."""
    assert NUMBER.sub("#", printed).split() == NUMBER.sub("#", shown).split(), printed
    for got, expected in zip(NUMBER.findall(printed), NUMBER.findall(shown), strict=True):
        last_digit = 10.0 ** Decimal(expected).as_tuple().exponent
        assert float(got) == pytest.approx(float(expected), rel=0.02, abs=2.01 * last_digit), printed


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(text_of(page))], ids=lambda page: page.name)
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text, namespace = text_of(page), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        code, shown = block.groups()
        exec(compile("\n" * text.count("\n", 0, block.start(1)) + code, page, "exec"), namespace)
        printed = capsys.readouterr().out
        if shown:
            assert_prints(printed, shown)


def test_the_readme_leads_to_every_page():
    linked = {ROOT / target for target in re.findall(r"\]\((docs/[^)#]+)", text_of(ROOT / "README.md"))}
    assert linked == set((ROOT / "docs").glob("*.md")) - {ROOT / "docs/index.md"}
