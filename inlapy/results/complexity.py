"""Effective degrees of freedom: how much of each term the data determine."""

import numpy as np
import pandas as pd

from gmrf._types import Array
from inlapy.formula.specification import Specification
from inlapy.inference.approximation import Conditional
from inlapy.inference.posterior import Posterior


def degrees_of_freedom(specification: Specification, posterior: Posterior) -> pd.Series:
    """Return the posterior mean of each term's share of the trace of the hat matrix, and of each of its parts."""
    shares = [_of_nodes(posterior, point, specification.span) for point in posterior.points]
    of_nodes = posterior.integral.weights @ shares
    predictor = specification.predictor
    found = {"fixed effects": of_nodes[predictor.starts[-1] :].sum()}
    for term, start in zip(predictor.terms, predictor.starts, strict=False):
        own = of_nodes[start : start + term.size]
        found[term.name] = own.sum()
        for name, part in term.parts().items():
            found[name] = own[np.unique(part.table()[1].tocoo().col)].sum()
    return pd.Series(found, name="degrees of freedom")


def _of_nodes(posterior: Posterior, point: Conditional, span: slice) -> Array:
    """Return the diagonal of S A' W A, with S the posterior covariance and W the curvature of the rows `span`."""
    model, curvature = posterior.model, -posterior.approximation.sites(point).second
    rows, pattern = model.rows.at(model.scale_factors(point.theta)), model.pattern
    products = np.zeros(len(pattern))
    rows.part(span.start, span.stop).add_gram(curvature[span], products)
    products *= point.covariance
    return np.bincount(pattern.rows, products) + np.bincount(pattern.columns, products) - products[pattern.diagonal]
