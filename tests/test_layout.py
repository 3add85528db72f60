"""Which package may import which."""

import ast
import importlib.util
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
ARROWS = {"gmrf": set(), "spde": {"gmrf"}, "excursions": {"gmrf"}, "inlapy": {"gmrf", "spde", "excursions"}}
PACKAGES = [name for name in ARROWS if (ROOT / name).is_dir()]


def imports(folder):
    """Yield each file with the full name of everything that it imports, also inside functions."""
    files = sorted((ROOT / folder).rglob("*.py"))
    assert files
    for path in files:
        file = path.relative_to(ROOT)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((str(file), alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                module = importlib.util.resolve_name("." * node.level + (node.module or ""), ".".join(file.parts[:-1]))
                yield from ((str(file), f"{module}.{alias.name}") for alias in node.names)


def within(name, modules):
    return any(f"{name}.".startswith(f"{module}.") for module in modules)


def offenders(folder, forbidden, allowed=()):
    return [(file, name) for file, name in imports(folder) if within(name, forbidden) and not within(name, allowed)]


@pytest.mark.parametrize("package", PACKAGES)
def test_packages_import_along_the_arrows(package):
    assert not offenders(package, ARROWS.keys() - ARROWS[package] - {package})


@pytest.mark.parametrize("package", [name for name in PACKAGES if name in ("gmrf", "spde")])
def test_numerical_packages_know_no_data_frames(package):
    assert not offenders(package, ["pandas", "polars", "formulaic"])


@pytest.mark.parametrize("folder", ["inlapy/model", "inlapy/inference"])
def test_inference_sees_only_arrays_and_contracts(folder):
    allowed = [f"inlapy.{name}" for name in ("model", "inference", "priors", "_messages")]
    contract = ["inlapy.likelihoods.base", "inlapy.likelihoods.Likelihood"]
    assert not offenders(folder, ["inlapy", "pandas", "formulaic"], allowed + contract)
