"""Means and scores as a latent Gaussian formula whose variances are fixed at their estimates (sections 4.4 and 4.5)."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gmrf._threads import one_blas_thread
from inlapy._messages import InlapyWarning
from inlapy.components.labels import locate
from inlapy.formula.scope import Objects
from inlapy.formula.selection import all_names
from inlapy.formula.specification import Specification
from inlapy.functional.multilevel.covariance import Covariance
from inlapy.functional.multilevel.reading import Sample
from inlapy.functional.multilevel.study import least_squares, whitener
from inlapy.inference.posterior import Posterior, Settings
from inlapy.likelihoods import family
from inlapy.priors import Normal
from inlapy.results.effect import Effect
from inlapy.results.fit import Fit
from inlapy.results.tables import COLUMNS

UNIT_NUMBER = "unit_number"
_FLAT = 1e4  # the prior sd of a coefficient, in sds of its estimate from one value


@dataclass(frozen=True)
class Latent:
    """The fit, the names of its terms for "subject", "unit" and "spatial", and the names of those of the mean."""

    sample: Sample
    fit: Fit
    terms: dict[str, str]
    mean: list[str]

    def means(self) -> Effect:
        """Return the mean function of each group, without offsets."""
        points = self.sample.means.points
        effect = self.fit.effect([name for name in self.mean if not name.startswith("offset(")], at=points)
        return replace(effect, name="mean", points=points[list(points.index.names)], _chosen=False)

    def scores(self, level: str, components: pd.Index, column: str) -> pd.DataFrame:
        """Return one summary of the scores of each subject or unit that has values."""
        sample = self.sample
        index = sample.subjects if level == "subject" else sample.units[np.unique(sample.unit_of_row[sample.rows])]
        values = self.fit.random[self.terms[level]][column].to_numpy() if len(components) else np.zeros(0)
        return pd.DataFrame(values.reshape(len(index), len(components)), index, components)

    def spatial_effects(self) -> pd.DataFrame:
        """Return the spatial process at each unit."""
        if "spatial" not in self.terms:
            return pd.DataFrame(0.0, self.sample.units, COLUMNS)
        return self.fit.random[self.terms["spatial"]].set_axis(self.sample.units)

    def curve(self, subject: Any, unit: Any, with_mean: bool) -> Effect:
        """See `MultilevelFPCAFit.curve`."""
        units, roles, grid = self.sample.units, self.sample.roles, self.sample.study.grid
        table = self.sample.request.table.assign(**{UNIT_NUMBER: self.sample.unit_of_row})
        for level, label in enumerate([subject] if unit is None else [subject, unit]):
            codes = units.codes[level][table[UNIT_NUMBER]]
            present = np.unique(codes)
            [at] = locate(pd.Series([label], name=units.names[level]), units.levels[level][present], "the fit")
            table = table[codes == present[at]]
        rows = table.iloc[np.zeros(len(grid), dtype=int)].assign(**{roles.argument: grid}).set_axis(grid)
        terms = [name for level, name in self.terms.items() if unit is not None or level == "subject"]
        if not (terms or with_mean):
            raise ValueError("The fit keeps no component at that level, so the curve is its mean. Drop mean=False.")
        effect = self.fit.effect([*self.mean * with_mean, *terms], at=rows)
        name = f"{roles.subject} {subject}" + ("" if unit is None else f", {roles.unit} {unit}")
        return replace(effect, name=name, points=rows[[roles.argument]], _chosen=False)


def fit_latent(sample: Sample, covariance: Covariance, settings: Settings, executor: Any) -> Latent:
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
        objects["spatial_precision"] = sparse.block_diag([sparse.coo_array((b + b.T) / 2) for b in blocks], "csr")
        terms["spatial"] = f"generic({UNIT_NUMBER}, structure=spatial_precision, sd=1)"
    request = replace(
        request,
        formula=" + ".join([request.formula, *terms.values()]),
        table=request.table.assign(**{UNIT_NUMBER: sample.unit_of_row}),
        objects=objects,
        likelihood=family("gaussian", sd=float(np.sqrt(covariance.noise))),
        fixed_prior=_flat_prior(sample),
    )
    with one_blas_thread(), warnings.catch_warnings():
        if not sample.means.is_penalized:  # all that can be said of a parametric mean has been said
            warnings.simplefilter("ignore", InlapyWarning)
        parsed = request.parse()
        specification = Specification(request, parsed, settings.solver, settings.max_memory)
        fit = Fit(specification, Posterior.of(specification.model, settings, executor))
    names = [":".join(piece.name for piece in term) for term in parsed.latent]
    ours = [name for name in names if name.startswith(("fpc(", f"generic({UNIT_NUMBER})"))]
    mean = [name for name in all_names(specification.predictor) if name not in ours]
    return Latent(sample, fit, dict(zip(terms, ours, strict=True)), mean)


def _flat_prior(sample: Sample) -> dict[str, Normal] | None:
    """Return priors so wide that the posterior is generalised least squares. Collinear columns keep the default."""
    coding, y = sample.means.written, sample.study.y
    root = whitener(coding.fitted)
    if root.shape[1] < len(coding.names):
        return None
    centers, sds = least_squares(coding.fitted, root, y), _FLAT * y.std() * np.sqrt(len(y) * (root**2).sum(axis=1))
    return {name: Normal(center, sd) for name, center, sd in zip(coding.names, centers, sds, strict=True)}


def _quoted(name: str) -> str:
    return f"`{name}`"
