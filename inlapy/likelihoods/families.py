"""The built-in families, by name."""

from typing import Any

from inlapy._messages import suggest
from inlapy.likelihoods.base import Likelihood
from inlapy.likelihoods.beta import Beta
from inlapy.likelihoods.betabinomial import BetaBinomial
from inlapy.likelihoods.binomial import Binomial
from inlapy.likelihoods.gamma import Gamma
from inlapy.likelihoods.gaussian import Gaussian
from inlapy.likelihoods.hurdle import HurdleNegativeBinomial, HurdlePoisson
from inlapy.likelihoods.lognormal import Lognormal
from inlapy.likelihoods.nbinomial import NegativeBinomial
from inlapy.likelihoods.ordinal import Ordinal
from inlapy.likelihoods.poisson import Poisson
from inlapy.likelihoods.student_t import StudentT
from inlapy.likelihoods.truncated import TruncatedNegativeBinomial, TruncatedPoisson
from inlapy.likelihoods.tweedie import Tweedie
from inlapy.likelihoods.zero_inflated import ZeroInflatedNegativeBinomial, ZeroInflatedPoisson

FAMILIES: dict[str, type[Likelihood]] = {
    kind.name: kind
    for kind in (
        Gaussian,
        Poisson,
        Binomial,
        NegativeBinomial,
        Beta,
        Gamma,
        Lognormal,
        StudentT,
        Tweedie,
        BetaBinomial,
        Ordinal,
        ZeroInflatedPoisson,
        ZeroInflatedNegativeBinomial,
        HurdlePoisson,
        HurdleNegativeBinomial,
        TruncatedPoisson,
        TruncatedNegativeBinomial,
    )
}


def family(name: str | type[Likelihood] | Likelihood, /, link: str | None = None, **priors: Any) -> Likelihood:
    """Choose a likelihood, its link and the priors of its parameters.

    Parameters
    ----------
    name
        "gaussian", "poisson", "binomial", "nbinomial", "beta", "gamma", "lognormal", "student_t", "tweedie",
        "betabinomial" or "ordinal"; "zero_inflated_", "hurdle_" or "truncated_" before "poisson" or "nbinomial"; a
        subclass of `Likelihood`; or an instance, which keeps the settings that are not given here.
    link
        The name of a link that the family allows.
    **priors
        For any of its parameters, a prior or a number that fixes it.

    Returns
    -------
    Likelihood
        For ``family=`` of `inlapy.fit`.

    Examples
    --------
    >>> family("beta", link="probit", precision=50)
    family('beta', link='probit', precision=50)
    """
    if isinstance(name, Likelihood):
        if "link" not in vars(name):
            raise ValueError(f"The constructor of {type(name).__name__} must call super().__init__(link, **priors).")
        return name._replace(link, priors) if link is not None or priors else name
    if isinstance(name, type) and issubclass(name, Likelihood):
        return family(name(**priors) if link is None else name(link=link, **priors))
    if not isinstance(name, str):
        raise ValueError(f"The family must be a name, such as 'poisson', or a Likelihood, not {name!r}.")
    if name not in FAMILIES:
        raise ValueError(f"There is no family {name!r}.{suggest(name, FAMILIES)}")
    return FAMILIES[name](link, **priors)
