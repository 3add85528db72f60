"""The contrasts among outcomes that a fitted covariance suggests."""

import numpy as np
import pandas as pd

from inlapy._messages import suggest
from inlapy.components.slopes import Slopes
from inlapy.formula.predictor import Predictor
from inlapy.inference.integration import Integral


def estimated_contrasts(predictor: Predictor, integral: Integral, name: str | None) -> pd.DataFrame:
    """Return the matrix that `Fit.contrasts` describes."""
    found = {
        term.name: factor
        for term in predictor.terms
        for factor in term.factors
        if factor.component.correlated and not isinstance(factor.component, Slopes)
    }
    if not found:
        raise ValueError("Contrasts are estimated from an mcar term, and the model has none.")
    if name not in found and (name is not None or len(found) > 1):
        raise ValueError(f"Name one of the model's terms with correlations.{suggest(name, found)}")
    factor = found[name or next(iter(found))]
    precision = np.mean([factor.parameters.at(theta)["precision"] for theta in integral.draws], axis=0)
    vectors = np.linalg.eigh(precision)[1]
    largest = vectors[np.abs(vectors).argmax(axis=0), np.arange(len(vectors))]
    return pd.DataFrame(vectors * np.sign(largest), factor.component.variables)
