"""The broad shape of the log posterior of theta: a_0 - (a_1^2 + ... + a_d^2) / 2.

Each a is a sum of curves in single hyperparameters. Where the data fix such a sum, as of two variances, one square
makes a curved ridge, and continues it beyond the points that showed it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from gmrf._jit import kernel
from gmrf._types import Array
from inlapy.inference.chart import Chart

_KNOTS = (-2.5, -1.25, 0.0, 1.25, 2.5)  # of the curves, in marginal sds
_MAX_STEPS = 2
_SETTLED = 0.1  # the share of the misfit that a step must remove to earn another


def basis(chart: Chart, theta: Array, z: Array) -> Array:
    """Return a row for the constant, for each z and for each curve, at points that are columns.

    The curves are hyperbolas, less their tangent at the center.
    """
    functions = np.empty((1 + len(z) * (1 + len(_KNOTS)), z.shape[1]))
    functions[0], functions[1 : 1 + len(z)] = 1, z
    _fill_curves(np.ascontiguousarray(chart.frame.marginal_z(theta)), functions[1 + len(z) :])
    return functions


@kernel
def _fill_curves(u: Array, curves: Array) -> None:
    for j, knot in enumerate(_KNOTS):
        at_center = np.sqrt(knot * knot + 1)
        for k in range(len(u)):
            curve = curves[j * len(u) + k]
            for i in range(len(curve)):
                offset = u[k, i] - knot
                curve[i] = np.sqrt(offset * offset + 1) - at_center + knot / at_center * u[k, i]


def basis_with_slopes(chart: Chart, theta: Array, z: Array, jacobians: Array) -> Array:
    """Return the `basis` and then its derivatives in z, with shape (points, 1 + d, functions)."""
    values, (size, count) = basis(chart, theta, z), z.shape
    knots = np.array(_KNOTS)[:, None, None]
    offsets = chart.frame.marginal_z(theta) - knots
    rates = offsets / np.hypot(offsets, 1) + knots / np.hypot(knots, 1)
    table = np.zeros((count, 1 + size, len(values)))
    table[:, 0], table[:, 1:, 1 : 1 + size] = values.T, np.eye(size)
    curves = np.einsum("kip,pij->pjki", rates / chart.frame.sds[:, None], jacobians)
    table[:, 1:, 1 + size :] = curves.reshape(count, size, -1)
    return table


@dataclass(frozen=True)
class Trend:
    """`coefficients` has a row for each a, and a column for each function of the `basis`.

    A `table` is what `basis_with_slopes` returns.
    """

    coefficients: Array

    @classmethod
    def normal(cls, table: Array) -> "Trend":
        """Return the standard normal log density in z."""
        coefficients = np.eye(*table.shape[1:])
        coefficients[0, 0] = 0
        return cls(coefficients)

    @classmethod
    def through(cls, table: Array, sums: Array) -> "Trend":
        """Return the trend whose a are nearest to `sums`, which has a column for each point."""
        values, normal = table[:, 0], cls.normal(table).coefficients
        gram = values.T @ values + 1e-3 * np.eye(values.shape[1])
        return cls(normal + np.linalg.solve(gram, values.T @ (sums.T - values @ normal.T)).T)

    def __call__(self, basis: Array) -> Array:
        sums = self.coefficients @ basis
        return sums[0] - np.einsum("kp,kp->p", sums[1:], sums[1:]) / 2

    def with_slopes(self, table: Array) -> Array:
        """Return the value and the slopes at each point, as a row."""
        sums = self._sums(table)
        squares = np.einsum("pjk,pk->pj", sums[:, :, 1:], sums[:, 0, 1:])
        squares[:, 0] /= 2
        return sums[:, :, 0] - squares

    def fitted(self, table: Array, found: Array, noise: Array) -> "Trend":
        """Take Gauss-Newton steps towards the values and slopes `found`, under a unit prior around the normal trend."""
        normal, table_over_noise = self.normal(table).coefficients, table / noise[:, None, None]

        def misfit(trend: Trend) -> tuple[Array, Array, float]:
            errors = ((found - trend.with_slopes(table)) / noise[:, None]).ravel()
            pull = (normal - trend.coefficients).ravel()
            return errors, pull, errors @ errors + pull @ pull

        trend, (errors, pull, cost) = self, misfit(self)
        for _ in range(_MAX_STEPS):
            sums = -trend._sums(table)
            sums[:, 0, 0], sums[:, 1:, 0] = 1, 0
            jacobian = sums[:, :1, :, None] * table_over_noise[:, :, None]
            jacobian[:, 1:] += sums[:, 1:, :, None] * table_over_noise[:, :1, None]
            transposed = jacobian.reshape(len(errors), -1).T
            gram = blas.dsyrk(1.0, transposed, 1.0, np.eye(len(pull)), lower=True)
            step = lapack.dposv(gram, transposed @ errors + pull, lower=True, overwrite_a=True)[1].reshape(normal.shape)
            for length in (1, 0.5, 0.2, 0.05, 0.01):
                trial = Trend(trend.coefficients + length * step)
                errors, pull, lower = misfit(trial)
                if lower < cost:
                    trend = trial
                    break
            if not lower < (1 - _SETTLED * length) * cost:
                break
            cost = lower
        return trend

    def _sums(self, table: Array) -> Array:
        return (table.reshape(-1, table.shape[2]) @ self.coefficients.T).reshape(*table.shape[:2], -1)
