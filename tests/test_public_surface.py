"""The names that programs may rely on. Adding one is a promise, and removing one is a break."""

import importlib
import subprocess
import sys

import pytest

PUBLIC = {
    "excursions": ["Band", "Excursion", "Probability", "band", "excursion", "probability"],
    "gmrf": [
        "ConstrainedFactor",
        "ConstrainedSolver",
        "Factor",
        "Graph",
        "NotPositiveDefiniteError",
        "Solver",
        "analyze",
        "read_graph",
    ],
    "spde": ["Matern", "Mesh", "read_mesh"],
    "inlapy": [
        "Component",
        "CrossValidation",
        "Draws",
        "Effect",
        "Fit",
        "Graph",
        "InlapyWarning",
        "JointFit",
        "Likelihood",
        "Marginal",
        "Mesh",
        "Outcome",
        "LGCPFit",
        "SurvivalFit",
        "compare",
        "cross_validate",
        "family",
        "fit",
        "joint",
        "lgcp",
        "load",
        "priors",
        "read_graph",
        "read_mesh",
        "survival",
    ],
    "inlapy.functional": [
        "Bootstrap",
        "CurveEffect",
        "FCARFit",
        "CurveEvent",
        "Fourier",
        "Matrix",
        "MultilevelFPCAFit",
        "PointFPCAFit",
        "PrincipalComponents",
        "Replicates",
        "Spline",
        "Tensor",
        "Wavelet",
        "fcar",
        "long_form",
        "multilevel_fpca",
        "point_fpca",
        "simulate_events",
    ],
    "inlapy.priors": [
        "Beta",
        "Gamma",
        "LKJ",
        "LogNormal",
        "Normal",
        "Parameter",
        "Uniform",
        "Wishart",
        "pc",
        "pc_correlation",
        "pc_inverse",
        "pc_proportion",
        "pc_sd",
    ],
    "inlapy.testing": ["check_component", "check_likelihood"],
}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_public_names_are_the_promised_ones(name):
    module = importlib.import_module(name)
    assert sorted(module.__all__) == sorted(PUBLIC[name])
    assert all(hasattr(module, entry) for entry in module.__all__)


def test_the_functional_models_are_imported_on_use():
    code = "import sys, inlapy; print('inlapy.functional' in sys.modules, inlapy.functional.fcar.__name__)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["False", "fcar"]
