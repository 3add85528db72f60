"""The mode of the hyperparameters, and the curvature there."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gmrf._types import Array
from inlapy.inference.approximation import Conditional
from inlapy.inference.explorer import Explorer

_MAX_STEPS = 200
_PATIENCE = 5  # steps
_MAX_ROUNDS = 4
_CURVATURES = (1e-3, 1e10)
_CURVATURE_RATIO = 15.0  # by how much the measured curvature may differ from the one that placed the measurements


@dataclass(frozen=True)
class Frame:
    """Standardised coordinates z, with ``theta = center + axes @ z``."""

    center: Array
    axes: Array

    @classmethod
    def of(cls, center: Array, covariance: Array) -> "Frame":
        return cls(center, np.linalg.cholesky(covariance))

    def theta(self, z: Array) -> Array:
        return self.center + z @ self.axes.T

    def z(self, theta: Array) -> Array:
        return (theta - self.center) @ self.inverse.T

    def marginal_z(self, theta: Array) -> Array:
        """Standardise each coordinate by itself, for points that are columns."""
        return (theta - self.center[:, None]) * (1 / self.sds[:, None])

    @cached_property
    def sds(self) -> Array:
        return np.sqrt((self.axes**2).sum(axis=1))

    @cached_property
    def inverse(self) -> Array:
        return np.linalg.inv(self.axes)


@dataclass(frozen=True)
class Mode:
    """The highest point found, the Gaussian that fits around it, and the axes on which the search did not settle."""

    point: Conditional
    frame: Frame
    unsettled: tuple[int, ...]


def find_mode(explorer: Explorer, tolerance: float, radius: float) -> Mode:
    """Climb until less than `tolerance` is left to gain, and measure the curvature `radius` sds around the top.

    The measurement is repeated while it disagrees with the estimate that placed it, or finds higher ground.
    """
    hessian = _probe(explorer)
    for _ in range(_MAX_ROUNDS):
        hessian = _climb(explorer, hessian, tolerance)
        top = explorer.best
        hessian, agreed = _measure(explorer, top, Frame.of(top.theta, np.linalg.inv(hessian)), radius)
        best = explorer.best
        if agreed and best.gradient @ np.linalg.solve(hessian, best.gradient) / 2 < min(25 * tolerance, 2):
            break
    covariance = np.linalg.inv(hessian)
    distance = np.abs(covariance @ best.gradient) / np.sqrt(np.diag(covariance))
    return Mode(best, Frame.of(best.theta, covariance), tuple(np.flatnonzero(distance > 2).tolist()))


def _probe(explorer: Explorer) -> Array:
    """Guess a diagonal Hessian from a step that moves every coordinate uphill."""
    start = explorer.best
    reach = np.minimum(explorer.reach, 2.0)
    step = np.where(start.gradient < 0, -0.5, 0.5) * reach
    steps = np.array([step, 2 * step] if explorer.in_pairs else [step])
    secant = np.zeros(len(step))
    for step, point in zip(steps, explorer.visit(start.theta + steps), strict=True):
        if point is not None and (point is explorer.best or not secant.any()):
            secant = (start.gradient - point.gradient) / step
    return _conditioned(np.diag(np.maximum(secant, np.maximum(np.abs(explorer.best.gradient) / (2 * reach), 0.5))))


def _climb(explorer: Explorer, hessian: Array, tolerance: float) -> Array:
    """Quasi-Newton steps in a trust region, which is measured in factors of e on each parameter."""
    trust, refreshed = 1.0, explorer.in_pairs
    for count in range(_MAX_STEPS):
        best = explorer.best
        gain = best.gradient @ np.linalg.solve(hessian, best.gradient) / 2
        if gain < tolerance or trust < 1e-5:
            break
        # Updates learn a narrow ridge slowly and one point at a time. Differences find it in one batch, as pairs do.
        if not refreshed and count >= _PATIENCE and gain < 5:
            hessian, refreshed = _differenced(explorer, best, hessian), True
            best = explorer.best
        reach = explorer.reach
        step = _bounded_step(hessian, best.gradient, trust * reach)
        length = np.abs(step / reach).max()
        steps = [step, step + _aside(hessian, step, reach, count)] if explorer.in_pairs else [step]
        point, *others = explorer.visit(best.theta + np.array(steps))
        if point is None:
            trust = length / 4
            continue
        promised = step @ best.gradient - step @ hessian @ step / 2
        achieved = (point.log_posterior - best.log_posterior) / promised
        trust = length / 2 if achieved < 0.1 else min(max(trust, 2 * length), 2.0) if achieved > 0.6 else trust
        hessian = _updated(hessian, step, best.gradient - point.gradient)
        for other in filter(None, others):
            hessian = _updated(hessian, other.theta - point.theta, point.gradient - other.gradient)
    return hessian


def _aside(hessian: Array, step: Array, reach: Array, turn: int) -> Array:
    """Return a move of one sd that is conjugate to `step`, so that it shows a curvature which the step cannot."""
    move = step
    if len(step) > 1:
        image = hessian @ step
        overlaps = image**2 / np.diag(hessian)
        axis = np.delete(np.arange(len(step)), overlaps.argmax())[turn % (len(step) - 1)]
        move = np.eye(len(step))[axis] - step * image[axis] / (step @ image)
    return move / max(np.sqrt(move @ hessian @ move), np.abs(move / reach).max())


def _differenced(explorer: Explorer, best: Conditional, hessian: Array) -> Array:
    """Return the Hessian from forward differences of gradients, in steps that the present estimate finds short."""
    frame = Frame.of(best.theta, np.linalg.inv(hessian))
    points = explorer.visit(frame.theta(0.1 * np.eye(len(hessian))))
    rows = [(best.gradient - point.gradient) @ frame.axes / 0.1 for point in points if point is not None]
    return _from_whitened(np.array(rows), frame, 1e-3) if len(rows) == len(hessian) else hessian


def _from_whitened(curvature: Array, frame: Frame, least: float) -> Array:
    """Return a positive definite Hessian in theta, from a measured one in the coordinates of `frame`."""
    eigenvalues, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    rotation = np.linalg.solve(frame.axes.T, vectors)
    return _conditioned((rotation * np.clip(np.abs(eigenvalues), least, 100)) @ rotation.T)


def _bounded_step(hessian: Array, gradient: Array, reach: Array) -> Array:
    """Newton's step, with the diagonal raised for the coordinates that would go beyond their reach."""
    damping = np.zeros(len(gradient))
    for _ in range(30):
        step = np.linalg.solve(hessian + np.diag(damping), gradient)
        excess = np.abs(step) / reach
        if excess.max() <= 1.05:
            break
        damping += np.maximum(excess - 1, 0) / np.diag(np.linalg.inv(hessian + np.diag(damping)))
    return step / max(1.0, excess.max())


def _updated(hessian: Array, step: Array, change: Array) -> Array:
    """The BFGS update, with Powell's damping to keep the matrix positive definite."""
    image = hessian @ step
    expected, found = step @ image, step @ change
    if found < 0.2 * expected:
        share = 0.8 * expected / (expected - found)
        change, found = share * change + (1 - share) * image, 0.2 * expected
    return _conditioned(hessian - np.outer(image, image) / expected + np.outer(change, change) / found)


def _conditioned(hessian: Array) -> Array:
    """Keep the eigenvalues where inversion is safe, also when the posterior has no mode and gradients are noise."""
    eigenvalues, vectors = np.linalg.eigh(hessian)
    return (vectors * np.clip(eigenvalues, *_CURVATURES)) @ vectors.T


def _measure(explorer: Explorer, top: Conditional, frame: Frame, radius: float) -> tuple[Array, bool]:
    """Take differences of gradients along both directions of each axis of `frame`."""
    size = len(top.theta)
    # A flat estimate must not send a point to an absurd value.
    stretch = np.abs(frame.axes.T / explorer.reach).max(axis=1)
    radii = np.minimum(radius, 3 / stretch)
    points = explorer.visit(frame.theta(np.vstack([np.diag(radii), -np.diag(radii)])))
    curvature = np.eye(size) * 2 * _CURVATURE_RATIO
    for axis in range(size):
        sides = [(sign, point) for sign, point in [(1, points[axis]), (-1, points[size + axis])] if point is not None]
        if sides:
            changes = [sign * (top.gradient - point.gradient) @ frame.axes / radii[axis] for sign, point in sides]
            curvature[axis] = np.mean(changes, axis=0)
    eigenvalues = np.linalg.eigvalsh((curvature + curvature.T) / 2)
    agreed = eigenvalues.min() > 1 / _CURVATURE_RATIO and eigenvalues.max() < _CURVATURE_RATIO
    return _from_whitened(curvature, frame, 0.1), agreed
