"""The contract between a likelihood and the rest of the package."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import logsumexp

from gmrf._types import Array
from inlapy._messages import suggest
from inlapy.likelihoods.differences import differentiate
from inlapy.likelihoods.links import LINKS, Derivatives, Link
from inlapy.likelihoods.numerical import Numerical
from inlapy.likelihoods.responses import reject, require_finite, spread
from inlapy.priors import Parameter
from inlapy.priors.binding import bind, bind_sd


class Likelihood(ABC):
    """The distribution of a response `y` given its linear predictor `eta`.

    A subclass needs only `log_density`; the other methods have numerical defaults, and closed forms make them
    faster. They receive each of `inputs` as an array and each of `parameters` as a float, by keyword. Instances are
    immutable: an attribute can be set once. `inlapy.testing.check_likelihood` tests a subclass.

    Parameters
    ----------
    link
        One of `links`; by default the first.
    **priors
        For any of `parameters`, a prior or a number that fixes it. A parameter named `sd` also takes `precision=`.

    Attributes
    ----------
    name
        The name in summaries; by default that of the class, in lower case.
    links
        The allowed links, out of "identity", "log", "logit", "probit" and "cloglog".
    inputs
        Further columns that each row has, with their defaults. One whose default is None is passed only if given.
    discrete
        Whether the response is a whole number.
    support
        The lower and upper bound of the response. A discrete response may equal them, and a continuous one may not.
    parameters
        An `inlapy.priors.Parameter` for each hyperparameter, by its keyword.
    log_concave
        Set it to False if the log density can be far from concave in `eta`, as with heavy tails or a mixture.
        Quadrature then allows for a second mode.
    ordered
        Whether the response is one of a few ordered categories. It may then come as labels, and a fit reports the
        `thresholds` and the probability of each category.
    categories
        The values of an ordered response, ascending. A fit sets them on its own copy, with `support` and `discrete`.
    link
        The chosen link, with `name`, `inverse(eta)` and `forward(mean)`. One for a probability also has `logs(eta)`
        and `log_derivatives(eta)`, which give log p and log(1 - p) accurately in the tails.
    """

    name: ClassVar[str]
    links: ClassVar[tuple[str, ...]] = ("identity",)
    inputs: ClassVar[Mapping[str, float | None]] = {}
    discrete: ClassVar[bool] = False
    support: tuple[float, float] = (-math.inf, math.inf)
    parameters: ClassVar[dict[str, Parameter]] = {}
    log_concave: ClassVar[bool] = True
    ordered: ClassVar[bool] = False

    categories: Array = np.zeros(0)
    link: Link
    _priors: dict[str, Any]

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "name" not in vars(cls):
            cls.name = cls.__name__.lower()

    def __init__(self, link: str | None = None, **priors: Any) -> None:
        self._configure(self.links[0] if link is None else link, priors)

    @property
    def priors(self) -> dict[str, Any]:
        """The priors and fixed values that were given, under the keywords used."""
        return dict(self._priors)

    @abstractmethod
    def log_density(self, y: Array, eta: Array, **given: Any) -> Array:
        """Return the normalised log density of each row; `eta` has shape (rows,) or (k, rows)."""

    def derivatives(self, y: Array, eta: Array, **given: Any) -> Derivatives:
        """Return the log density and its first three derivatives in `eta`, each of shape (rows,).

        The first may omit a term that depends on neither `eta` nor the parameters. The default takes finite
        differences of `log_density`.
        """
        return differentiate(self.log_density, y, eta, given)

    def parameters_for(self, y: Array, **inputs: Any) -> dict[str, Parameter]:
        """Return `parameters`, with default priors and initial values that suit this response.

        A parameter for each of several values v of the response has the key ``name[v]``, and the prior of ``name``.
        """
        return dict(self.parameters)

    def check(self, y: Array, name: str, **inputs: Any) -> None:
        """Raise a ValueError if the response, the column `name`, leaves the support. Missing values pass."""
        require_finite(y, name)
        lower, upper = self.support
        if self.discrete:
            outside, need = (y < lower) | (y > upper), f"whole numbers from {lower:g} to {upper:g}"
        else:
            outside, need = (y <= lower) | (y >= upper), f"values strictly between {lower:g} and {upper:g}"
        outside &= (y != lower) | ~self.has_mass(y)
        remedy = f"The {self.name} family needs {need}: correct them, or use another family."
        reject(outside, y, name, "outside the support", remedy)
        reject(self.discrete & (y > np.floor(y)), y, name, "not whole", remedy)

    def informative(self, y: Array, **inputs: Any) -> Array:
        """Return a mask of the rows to fit. The others, such as those of no trials, are only predicted.

        Leave out a row only if its density depends on neither `eta` nor the parameters.
        """
        return np.ones(np.shape(y), dtype=bool)

    def location_scale(self, y: Array, offset: Array, **inputs: Any) -> tuple[float, float]:
        """Return a typical value of `eta - offset` and its natural unit, from which default priors are scaled."""
        y, offset = np.broadcast_arrays(y, offset)
        known = np.isfinite(y) & np.isfinite(offset)
        y, offset = y[known], offset[known]
        if not y.size:
            return 0.0, 1.0
        if self.link.name == "identity":
            return float(np.mean(y - offset)), spread(y - offset)
        if self.link.name == "log":
            total = y.sum() if y.sum() > 0 else np.abs(y).sum() or 0.5
            return float(np.log(total) - logsumexp(offset)), 1.0
        mean = y.mean() if 0 < y.mean() < 1 else (np.clip(y, 0, 1).sum() + 0.5) / (y.size + 1)
        return float(self.link.forward(mean) - offset.mean()), 1.0

    def has_mass(self, y: Array) -> Array:
        """Return a mask of the responses that have a probability of their own, of which `log_density` is the log.

        A continuous family may have one, at the lower end of its support.
        """
        return np.full(np.shape(y), self.discrete)

    def mean(self, eta: Array, **parameters: float) -> Array:
        """Return the mean for one unit of exposure or one trial, which increases with `eta`."""
        return self.link.inverse(eta)

    def sample(self, rng: np.random.Generator, eta: Array, **given: Any) -> Array:
        """Draw one observation with `rng` for each element of `eta`, which has shape (..., rows)."""
        return Numerical(self, eta, given).sample(rng)

    def cdf(self, y: Array, eta: Array, **given: Any) -> Array:
        """Return P(Y <= y), broadcast like `log_density`."""
        y, eta = np.broadcast_arrays(y, eta)
        return Numerical(self, eta, given).cdf(y)

    def moments(self, eta: Array, **given: Any) -> tuple[Array, Array]:
        """Return the mean and the variance of an observation: NaN and infinity where they do not exist."""
        return Numerical(self, eta, given).moments()

    def thresholds(self, **parameters: float) -> Array:
        """Return the upper end of each category but the last, on the scale of `eta`. An `ordered` family defines it.

        The first is zero, since the intercept takes its place.
        """
        raise NotImplementedError(f"The {self.name} family defines no thresholds.")

    def __repr__(self) -> str:
        priors = "".join(f", {keyword}={prior!r}" for keyword, prior in self._priors.items())
        return f"family({self.name!r}, link={self.link.name!r}{priors})"

    def __setattr__(self, name: str, value: Any) -> None:
        if name in vars(self):
            raise AttributeError(f"A likelihood is immutable: make another with inlapy.family to change {name!r}.")
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"A likelihood is immutable: {name!r} cannot be deleted.")

    @property
    def _takes_precision_for_sd(self) -> bool:
        return "sd" in self.parameters and "precision" not in self.parameters

    def _configure(self, link: str, priors: dict[str, Any]) -> None:
        if np.shape(self.support) != (2,) or not self.support[0] < self.support[1]:
            raise ValueError(f"The support of the {self.name} family must be (lower, upper), not {self.support!r}.")
        for name, parameter in self.parameters.items():
            if not isinstance(parameter, Parameter):
                raise ValueError(f"Declare {name!r} of the {self.name} family as inlapy.priors.Parameter(prior).")
        if self.ordered and type(self).thresholds is Likelihood.thresholds:
            raise ValueError(f"The {self.name} family is ordered, so it must define thresholds.")
        allowed = [name for name in self.links if name in LINKS]
        if link not in allowed:
            raise ValueError(f"The {self.name} family has no link {link!r}.{suggest(link, allowed)}")
        keywords = [*self.parameters, *(["precision"] if self._takes_precision_for_sd else [])]
        for keyword in priors:
            if keyword not in keywords:
                hint = suggest(keyword, [*keywords, "link"])
                if keyword in self.inputs:
                    hint = f" Pass {keyword}= to inlapy.fit instead."
                raise ValueError(f"The {self.name} family has no parameter {keyword!r}.{hint}")
        priors = {keyword: prior for keyword, prior in priors.items() if prior is not None}
        # Binding reports an unsuitable prior now, at the line that gave it.
        for name, parameter in self.parameters.items():
            if name == "sd" and self._takes_precision_for_sd and "precision" in priors:
                bind_sd(f"{self.name}.sd", parameter, priors.get("sd"), priors["precision"])
            elif name in priors:
                bind(f"{self.name}.{name}", parameter, priors[name])
        vars(self).update(link=LINKS[link], _priors=priors)

    def _replace(self, link: str | None, priors: dict[str, Any]) -> Self:
        kept = self.priors
        if self._takes_precision_for_sd and priors.keys() & {"sd", "precision"}:
            kept = {keyword: prior for keyword, prior in kept.items() if keyword not in ("sd", "precision")}
        changed = copy.copy(self)
        changed._configure(self.link.name if link is None else link, kept | priors)
        return changed
