"""The entry point: a formula and a table in, a posterior out."""

from collections.abc import Mapping
from typing import Any

from gmrf._threads import one_blas_thread
from inlapy import likelihoods
from inlapy._messages import reject_keywords
from inlapy.formula.request import read_request
from inlapy.formula.scope import outer_names
from inlapy.formula.specification import Specification
from inlapy.inference.posterior import Posterior, Settings
from inlapy.inference.workers import check_executor
from inlapy.likelihoods import Likelihood
from inlapy.priors import Normal
from inlapy.results.fit import Fit


def fit(
    formula: str,
    data: Any,
    family: str | Likelihood | type[Likelihood] = "gaussian",
    exposure: Any = None,
    trials: Any = None,
    fixed_prior: Normal | Mapping[str, Normal] | None = None,
    context: Mapping[str, Any] | None = None,
    workers: int | None = None,
    executor: Any = None,
    *,
    weights: Any = None,
    se: Any = None,
    strategy: str = "auto",
    integration: str = "auto",
    solver: str = "supernodal",
    missing: str = "raise",
    max_memory: float | None = None,
    progress: bool | None = None,
    **inputs: Any,
) -> Fit:
    """Fit a latent Gaussian model by integrated nested Laplace approximations.

    Parameters
    ----------
    formula : str
        Such as ``"deaths ~ smoking + rw2(age) + bym2(district, graph=districts)"``. A name is a column, else a key
        of `context`, else a variable of the caller. The priors need no import.
    data : DataFrame, polars or Arrow table, or dict of arrays
        Rows whose response is missing are predicted.
    family : str or Likelihood
        Such as "gaussian", "poisson" or "binomial". `inlapy.family` lists them all, and sets links and priors.
    exposure : str, array_like or float, optional
        A column, or values, that multiply the mean, such as expected counts. It needs the log link.
    trials : str, array_like or float, optional
        The number of trials of a binomial response; 1 by default.
    fixed_prior : Normal or dict of str to Normal, optional
        For every coefficient as written, the intercept included, or for the named ones. The default is wide and
        does not depend on units or coding.
    context : dict, optional
        Objects that the formula names, such as graphs.
    workers : int, optional
        The number of threads; by default one a core. It does not change the result.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Evaluates the batches of integration points in place of the threads, with the same result. Each of its
        workers keeps one copy of the model during the fit. The fit neither keeps the executor nor shuts it down.
    weights : str, array_like or float, optional
        Case weights, which multiply each row's log likelihood. A weight of 3 counts the row three times, and a row
        of weight 0 is only predicted.
    se : str, array_like or float, optional
        The known standard error of each Gaussian response, as in a meta-analysis. There is then no further noise,
        unless the family is given an `sd`. Values given here, as in `exposure` and `trials`, belong to the rows of
        `data`: to predict observations at new rows, give those a column named after the keyword.
    strategy : {"auto", "simplified_laplace", "quadrature", "gaussian"}
        The approximation at each value of the hyperparameters. "quadrature" integrates one term's independent nodes
        numerically, which "auto" does where it matters. "gaussian" leaves out the corrections of mean and skewness.
    integration : {"auto", "grid", "ccd", "mode"}
        How the hyperparameters are integrated out. "auto" adds points until their posterior is known well enough.
    solver : {"supernodal", "cholmod"}
        The sparse Cholesky factorisation. "cholmod" needs the extra of that name.
    missing : {"raise", "drop"}
        What to do with rows in which a covariate or label is missing or infinite.
    max_memory : float, optional
        Models estimated to need more GB than this are refused. By default the machine's memory.
    progress : bool, optional
        Whether to show progress after a second. By default on a terminal or in a notebook.
    **inputs : str, array_like or float
        The further `inputs` of a likelihood of your own.

    Returns
    -------
    Fit

    Raises
    ------
    ValueError
        For bad input, before the fit starts.
    """
    likelihood = likelihoods.family(family)
    reject_keywords(fit, [name for name in inputs if name not in likelihood.inputs])
    settings = Settings(strategy, integration, solver, workers, max_memory, progress)
    check_executor(executor)
    context, caller = outer_names(context)
    extras = {"exposure": exposure, "trials": trials, "weights": weights, "se": se, **inputs}
    with one_blas_thread():
        request, parsed = read_request(formula, data, likelihood, extras, fixed_prior, context, caller, missing)
        specification = Specification(request, parsed, solver, max_memory)
        return Fit(specification, Posterior.of(specification.model, settings, executor))
