"""The Python blocks of these pages run as they stand, in order."""

import re
from pathlib import Path

import matplotlib
import pytest

ROOT = Path(__file__).parent.parent


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/results.md",
        "docs/spatial.md",
        "docs/excursions.md",
        "docs/meshes.md",
        "docs/several-outcomes.md",
        "docs/functional-anova.md",
        "docs/functional-car.md",
        "docs/point-fpca.md",
        "docs/multilevel-fpca.md",
        "docs/families.md",
        "docs/criteria.md",
        "docs/survival.md",
        "docs/joint-models.md",
    ],
)
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)
    assert blocks
    exec(compile("\n".join(blocks), page, "exec"), {})
