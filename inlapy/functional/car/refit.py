"""One basis coefficient, fitted by the general engine."""

from dataclasses import replace
from numbers import Integral

from gmrf._threads import one_blas_thread
from inlapy.formula.specification import Specification
from inlapy.functional.car.hyperparameters import hyper_means
from inlapy.functional.car.model import residual_piece
from inlapy.functional.car.posterior import CurvePosterior
from inlapy.inference.posterior import Posterior, Settings
from inlapy.likelihoods import family
from inlapy.priors import Normal
from inlapy.results.fit import Fit

_NOISE = 1e-3  # its sd, relative to the smallest residual sd


def refit_coefficient(posterior: CurvePosterior, number: int) -> Fit:
    """See `FCARFit.fit_coefficient`."""
    if not isinstance(number, Integral) or not 0 <= number < posterior.size:
        raise ValueError(f"The basis coefficients are numbered from 0 to {posterior.size - 1}, not {number!r}.")
    model, request = posterior.model, posterior.model.request
    sds = posterior.joined(hyper_means)[number, : max(len(model.subjects), 1)]
    if not sds.all():
        raise ValueError(f"The fixed effects give coefficient {number} exactly, so there is nothing to fit.")
    parsed, choices = request.parse(), {text: dict(keywords) for text, keywords in request.choices.items()}
    if (piece := residual_piece(parsed)) and posterior.rho is not None:
        choices[piece.factor.expr] = {"rho": posterior.rho}
    request = replace(
        request,
        table=model.centered_table.assign(**{parsed.response.label: posterior.responses[:, number]}),
        likelihood=family("gaussian", sd=float(f"{_NOISE * sds.min():.1g}")) if piece else family("gaussian"),
        fixed_prior=dict(zip(model.coding.names, (Normal(0, sd) for sd in posterior.prior.sd[number]), strict=True)),
        choices=choices,
    )
    with one_blas_thread():
        specification = Specification(request, parsed, "supernodal", None)
        return Fit(specification, Posterior.of(specification.model, Settings(workers=posterior.threads)))
