"""Means and scores as a latent Gaussian formula whose variances are fixed at their estimates (sections 4.4 and 4.5)."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gmrf._threads import one_blas_thread
from inlapy.formula.scope import Objects
from inlapy.formula.selection import all_names
from inlapy.formula.specification import Specification
from inlapy.functional.multilevel.covariance import Covariance
from inlapy.functional.multilevel.reading import Sample
from inlapy.functional.multilevel.study import whitener
from inlapy.inference.posterior import Posterior, Settings
from inlapy.likelihoods import family
from inlapy.priors import Normal
from inlapy.results.fit import Fit

UNIT_NUMBER = "unit_number"
_FLAT = 1e4  # the prior sd of a coefficient, in sds of its estimate from one value


class Latent(NamedTuple):
    """The fit, the names of its terms for "subject", "unit" and "spatial", and the names of those of the mean."""

    fit: Fit
    terms: dict[str, str]
    mean: list[str]


def fit_latent(sample: Sample, covariance: Covariance, settings: Settings) -> Latent:
    """Fit the user's mean with a term for each level that has any variance."""
    request, roles = sample.request, sample.roles
    objects, terms = Objects(request.objects), {}
    for level, label, spectrum in (
        ("subject", roles.subject, covariance.subject),
        ("unit", UNIT_NUMBER, covariance.unit),
    ):
        if len(spectrum.values):
            objects |= {f"{level}_functions": spectrum.functions, f"{level}_eigenvalues": spectrum.values.to_numpy()}
            given = f"functions={level}_functions, variances={level}_eigenvalues"
            terms[level] = f"fpc({_quoted(label)}, {_quoted(roles.argument)}, {given}, sd=1)"
    if covariance.spatial and covariance.spatial_variance:
        subjects = np.split(sample.locations, np.flatnonzero(np.diff(sample.units.codes[0])) + 1)
        blocks = [np.linalg.inv(covariance.spatial.matrix(places)) for places in subjects]
        objects["spatial_precision"] = sparse.block_diag([(block + block.T) / 2 for block in blocks], format="csr")
        terms["spatial"] = f"generic({UNIT_NUMBER}, structure=spatial_precision, sd=1)"
    request = replace(
        request,
        formula=" + ".join([request.formula, *terms.values()]),
        table=request.table.assign(**{UNIT_NUMBER: sample.unit_of_row}),
        objects=objects,
        likelihood=family("gaussian", sd=float(np.sqrt(covariance.noise))),
        fixed_prior=_flat_prior(sample),
    )
    with one_blas_thread():
        parsed = request.parse()
        specification = Specification(request, parsed, settings.solver, settings.max_memory)
        fit = Fit(specification, Posterior.of(specification.model, settings))
    names = [":".join(piece.name for piece in term) for term in parsed.latent]
    ours = [name for name in names if name.startswith(("fpc(", f"generic({UNIT_NUMBER})"))]
    return Latent(
        fit, dict(zip(terms, ours, strict=True)), [x for x in all_names(specification.predictor) if x not in ours]
    )


def _flat_prior(sample: Sample) -> dict[str, Normal] | None:
    """Return priors so wide that the posterior is generalised least squares. Collinear columns keep the default."""
    coding, y = sample.means.written, sample.study.y
    root = whitener(coding.fitted)
    if root.shape[1] < len(coding.names):
        return None
    centers, sds = root @ (root.T @ (coding.fitted.T @ y)), _FLAT * y.std() * np.sqrt(len(y) * (root**2).sum(axis=1))
    return {name: Normal(center, sd) for name, center, sd in zip(coding.names, centers, sds, strict=True)}


def _quoted(name: str) -> str:
    return f"`{name}`"
