"""The entry point of multilevel functional PCA."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from gmrf._threads import one_blas_thread
from inlapy._messages import reject_keywords, require_choice, warn
from inlapy.formula.request import Request, read_request
from inlapy.formula.scope import outer_names
from inlapy.formula.table import complete_rows, unusable
from inlapy.functional.bases.base import require_count
from inlapy.functional.multilevel.covariance import Covariance, CovarianceEstimator, default_splines
from inlapy.functional.multilevel.estimates import Estimates, Tuning
from inlapy.functional.multilevel.latent import UNIT_NUMBER
from inlapy.functional.multilevel.likelihood import Likelihood
from inlapy.functional.multilevel.reading import Roles, Sample
from inlapy.functional.multilevel.result import MultilevelFPCAFit
from inlapy.functional.multilevel.study import Study
from inlapy.inference.posterior import Settings
from inlapy.inference.workers import check_executor
from inlapy.likelihoods import family
from inlapy.model.memory import require_memory

# What a component must take off the deviance: the 95% point of an even mixture of 0 and chi-squared, or Akaike's 2.
_PENALTIES = {"lrt": (2.71, "by likelihood ratio tests"), "aic": (2.0, "by AIC")}
_CANDIDATES = 0.9999  # the share of a level's variance whose components a likelihood may choose from
_MAX_SPLINES = 80
_FEW_PAIRS = 30
_UNDERSTATED = 2.0  # the ratio of sds at which the model's is doubted


def multilevel_fpca(
    formula: str,
    data: Any,
    subject: str,
    unit: str,
    argument: str = "t",
    location: str | Sequence[str] | None = None,
    cutoff: float | None = None,
    *,
    components: str | tuple[int, int] = "variance",
    explained: float = 0.95,
    negligible: float = 0.05,
    neighbors: int | None = None,
    splines: int | None = None,
    context: Mapping[str, Any] | None = None,
    workers: int | None = None,
    executor: Any = None,
    missing: str = "raise",
    max_memory: float | None = None,
    progress: bool | None = None,
    **unknown: Any,
) -> MultilevelFPCAFit:
    """Split curves into means, subjects, units, a spatial process and noise, as Staicu et al. (2010) do.

    Parameters
    ----------
    formula : str
        The response and its mean, such as ``"y ~ diet + t"``, ``"y ~ diet * bs(t, df=6)"`` or ``"y ~ diet * rw2(t)"``.
    data : DataFrame, polars or Arrow table, or dict of arrays
        One row a value. Rows whose response is missing are predicted.
    subject, unit, argument : str
        The columns of the subject, of the unit within it, and of the position along the unit's curve.
    location : str or sequence of str, optional
        One to three columns with the coordinates of each unit. Without them the units are independent.
    cutoff : float, optional
        The distance beyond which units are independent. By default the median distance within subjects.
    components : {"variance", "lrt", "aic"} or pair of int
        How the numbers of components of subjects and of units are chosen, or those numbers.
    explained, negligible : float
        For "variance": each level keeps at least the first share of its variance, and every component that has the
        second.
    neighbors : int, optional
        The number of pairs in each average of the covariogram; by default by cross-validation.
    splines : int, optional
        The size of the basis of the eigenfunctions; by default from 8 to 35, by the length of the curves.
    context, workers, executor, missing, max_memory, progress
        As for `inlapy.fit`. The executor serves the search for a penalised smooth, in this call alone. The methods
        that resample take their own.

    Returns
    -------
    MultilevelFPCAFit

    Raises
    ------
    ValueError
        For bad input, such as a cutoff that leaves no far pairs, or subjects with one unit each.
    """
    reject_keywords(multilevel_fpca, unknown)
    settings = Settings(workers=workers, max_memory=max_memory, progress=progress)
    check_executor(executor)
    roles = _roles(subject, unit, argument, location)
    _check_tuning(roles, cutoff, components, {"explained": explained, "negligible": negligible}, neighbors, splines)
    with one_blas_thread():
        sample = Sample(_read(formula, data, roles, *outer_names(context), missing), roles)
        study, sizes = sample.study, np.bincount(sample.study.subject)
        require_memory(50.0 * (sizes**2.0).sum(), f"Pairing the {sizes.max():,} units of a subject", max_memory)
        if roles.location and cutoff is None and len(study.pairs.distance):
            cutoff = _default_cutoff(study)
        splines = splines or default_splines(study)
        covariance = CovarianceEstimator(study, cutoff and float(cutoff), neighbors, splines)(study.y)
        counts, rule = _choose(study, covariance, components, explained, negligible)
        estimates = Estimates(sample, covariance, Tuning(splines, neighbors, counts, rule))
        doubts = _doubts(estimates, components)
    for message in doubts:
        warn(message)
    return MultilevelFPCAFit(estimates, settings, doubts, executor)


def _roles(subject: Any, unit: Any, argument: Any, location: Any) -> Roles:
    several = np.iterable(location) and not isinstance(location, str)
    places = tuple(location) if several else () if location is None else (location,)
    roles = Roles(subject, unit, argument, places)
    if len(places) > 3 or not all(isinstance(name, str) for name in roles.columns):
        raise ValueError("subject, unit and argument each name one column of the data, and location at most three.")
    if len({subject, unit, argument}) < 3:
        raise ValueError(f"subject, unit and argument must be three columns, not {roles.columns[:3]}.")
    return roles


def _check_tuning(
    roles: Roles, cutoff: Any, components: Any, shares: Mapping[str, Any], neighbors: Any, splines: Any
) -> None:
    if not roles.location and not (cutoff is None and neighbors is None):
        raise ValueError("cutoff= and neighbors= are about distances. Name the coordinates in location= too.")
    if cutoff is not None and not (isinstance(cutoff, Real) and 0 < float(cutoff) < np.inf):
        raise ValueError(f"cutoff is a positive distance, not {cutoff!r}.")
    if isinstance(components, str):
        require_choice("components", components, ("variance", *_PENALTIES))
    elif np.shape(components) != (2,) or not all(isinstance(x, Integral) and int(x) >= 0 for x in components):
        raise ValueError(
            f"components is a rule, or the numbers for subjects and units such as (2, 3), not {components!r}."
        )
    for name, share in shares.items():
        if not (isinstance(share, Real) and 0 < float(share) <= 1):
            raise ValueError(f"{name} is a share above 0 and at most 1, not {share!r}.")
    require_count(neighbors, "neighbors", 1)
    require_count(splines, "splines", 4)
    if splines is not None and splines > _MAX_SPLINES:
        raise ValueError(
            f"splines is at most {_MAX_SPLINES}: a covariance surface has the square of it, not {splines}."
        )


def _read(
    formula: str, data: Any, roles: Roles, context: Mapping[str, Any], caller: Mapping[str, Any], missing: str
) -> Request:
    columns = {f"role {k}": name for k, name in enumerate(roles.columns)}
    request = read_request(formula, data, family("gaussian"), columns, None, context, caller, missing)[0]
    table = request.table
    if UNIT_NUMBER in table:
        raise ValueError(f"multilevel_fpca uses the name {UNIT_NUMBER!r} itself. Rename that column.")
    keep = complete_rows({name: unusable(table[name]) for name in roles.columns}, len(table), missing)
    dropped, table = request.dropped + int((~keep).sum()), table[keep].reset_index(drop=True)
    return replace(request, table=table, index=request.index[keep], extras={}, dropped=dropped)


def _default_cutoff(study: Study) -> float:
    distance = study.pairs.distance
    nearer = distance[distance < distance.max() * (1 - 1e-6)]
    if not nearer.any():
        raise ValueError("The units of a subject are all equally far apart, so location= says nothing. Leave it out.")
    return float(np.clip(np.median(distance), nearer[nearer > 0].min(), nearer.max()))


def _choose(
    study: Study, covariance: Covariance, components: Any, explained: float, negligible: float
) -> tuple[tuple[int, int], str]:
    """Return the numbers of components (section 4.6), and the rule in words."""
    subject, unit = covariance.subject, covariance.unit
    if not isinstance(components, str):
        return (min(int(components[0]), len(subject.values)), min(int(components[1]), len(unit.values))), "as given"
    if components == "variance":
        counts = subject.count_explaining(explained, negligible), unit.count_explaining(explained, negligible)
        return counts, f"for {100 * explained:g}% of each level's variance"
    penalty, rule = _PENALTIES[components]
    candidates = covariance.truncated((subject.count_explaining(_CANDIDATES), unit.count_explaining(_CANDIDATES)))
    return Likelihood(study, candidates).select(penalty), rule


def _doubts(estimates: Estimates, components: Any) -> list[str]:
    doubts, study, spatial = [], estimates.sample.study, estimates.whole.spatial
    argument = estimates.sample.roles.argument
    if not isinstance(components, str):
        for level, wanted, count in zip(estimates.whole.levels, components, estimates.tuning.counts, strict=True):
            if count < wanted:
                doubts.append(f"The {level} level has {count} positive eigenvalue(s), not the {wanted} asked for.")
    if names := [name for name, lost in estimates.sample.means.coefficients.isna().any(axis=1).items() if lost]:
        doubts.append(
            f"The fixed effects {', '.join(names[:12])}{', ...' * (len(names) > 12)} are collinear or empty, so they "
            "have no estimates. The curves are unaffected; drop one to read the coefficients."
        )
    if spatial:
        far = int((study.pairs.distance > spatial.cutoff).sum())
        for kind, count, remedy in ("beyond", far, "Lower"), ("within", len(study.pairs.distance) - far, "Raise"):
            if count < _FEW_PAIRS:
                doubts.append(
                    f"Only {count} pair(s) of units are {kind} the cutoff, so the estimates are rough. {remedy} it."
                )
    if (ratio := np.sqrt(estimates.subjects.squares / len(study.y))) > _UNDERSTATED:
        doubts.append(
            f"The values scatter {ratio:.1f} times as much around the fitted curves as the noise does, so the curves "
            "miss some of the data and their sds are too small. Keep more components, or use a freer mean, such as "
            f"bs({argument}, df={estimates.tuning.splines})."
        )
    if repeats := np.count_nonzero((np.diff(study.unit) == 0) & (np.diff(study.t) == 0)):
        doubts.append(
            f"{repeats:,} values repeat the subject, unit and {argument} of another, and count as "
            "independent measurements of one curve. If they are not, drop the copies or check unit=."
        )
    return doubts
