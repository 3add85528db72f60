"""The posterior of the hyperparameters, stored by name and on their natural scales."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gmrf._types import Array
from inlapy.inference.importance import SCORES
from inlapy.inference.integration import Integral
from inlapy.model.parameters import Hyperparameters
from inlapy.priors.coordinates import Coordinate


def describe_integral(integral: Integral, hyperparameters: Hyperparameters) -> dict[str, Any]:
    """Return what a file holds of `integral`."""

    def both_scales(coordinate: Coordinate, theta: Array) -> dict[str, Array]:
        return {"theta": theta, "values": np.asarray(coordinate.value(theta))}

    return {
        "weights": integral.weights,
        "scores": SCORES,
        "log_integral": float(integral.log_integral),
        "evaluations": int(integral.evaluations),
        "hyperparameters": {
            entry.name: {
                "prior": entry.prior,
                "settled": k not in integral.unsettled,
                "bias": float(integral.bias[k]),
                "points": both_scales(entry.coordinate, integral.theta[:, k]),
                "quantiles": both_scales(entry.coordinate, integral.quantiles[k]),
                "draws": both_scales(entry.coordinate, integral.draws[:, k]),
            }
            for k, entry in enumerate(hyperparameters)
        },
    }


def rebuild_integral(stored: Mapping[str, Any], hyperparameters: Hyperparameters) -> Integral:
    """Return the integral on the axes, and in the order, of `hyperparameters`."""
    weights, saved, names = finite(stored["weights"]), stored["hyperparameters"], [x.name for x in hyperparameters]
    if set(saved) != set(names):
        raise ValueError(f"its hyperparameters are {list(saved)}, but those of its model are {names}")
    if weights.ndim != 1 or (weights < 0).any() or not np.isclose(weights.sum(), 1):
        raise ValueError("the weights of its integration points do not sum to one")

    def on_axes(part: str) -> list[Array]:
        return [_on_axis(entry.coordinate, **saved[entry.name][part]) for entry in hyperparameters]

    theta, draws = (np.column_stack(on_axes(part)) if names else np.zeros((1, 0)) for part in ("points", "draws"))
    if len(theta) != len(weights):
        raise ValueError(f"it has {len(theta)} integration points but {len(weights)} weights")
    quantiles = [np.interp(SCORES, finite(stored["scores"]), values) for values in on_axes("quantiles")]
    return Integral(
        theta=theta,
        weights=weights,
        quantiles=np.reshape(quantiles, (len(names), len(SCORES))),
        draws=draws,
        log_integral=float(stored["log_integral"]),
        evaluations=int(stored["evaluations"]),
        unsettled=tuple(k for k, name in enumerate(names) if not saved[name]["settled"]),
        bias=finite([saved[name]["bias"] for name in names]),
    )


def finite(values: Any) -> Array:
    """Return stored numbers as the writable, contiguous floats that the kernels expect."""
    array = np.array(values, dtype=float, order="C")
    if not np.isfinite(array).all():
        raise ValueError("its posterior holds numbers that are not finite")
    return array


def _on_axis(coordinate: Coordinate, theta: Array, values: Array) -> Array:
    """The values are what counts. While the axis is unchanged, `theta` spares them a rounding."""
    if np.ndim(values) != 1:
        raise ValueError("the values of a hyperparameter are not a vector")
    unchanged = np.shape(theta) == np.shape(values) and np.allclose(coordinate.value(theta), values, rtol=1e-9, atol=0)
    return finite(theta if unchanged else coordinate.locate(values))
