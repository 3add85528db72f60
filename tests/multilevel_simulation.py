"""Curves from model (3.3) of Staicu, Crainiceanu and Carroll (2010)."""

import numpy as np
import pandas as pd

from inlapy.functional import multilevel_fpca

SUBJECT_VALUES, UNIT_VALUES = np.array([1.0, 0.4]), np.array([0.6, 0.2])
SPATIAL, NOISE, CUTOFF = 1.0, 0.09, 3.0
CORRELATIONS = {
    "monotone": lambda d: (1 + 2.5 * d) * np.exp(-2.5 * d),
    "wave": lambda d: np.exp(-((d / 1.5) ** 2)) * np.cos(2.5 * d),
}


def subject_functions(t):
    return np.c_[np.ones_like(t), np.sqrt(3) * (2 * t - 1)]


def unit_functions(t):
    return np.sqrt(2) * np.c_[np.sin(2 * np.pi * t), np.cos(2 * np.pi * t)]


def simulate(rng, subjects=12, units=20, points=30, correlation="monotone", shift=0.0, tilt=0.0):
    """`points` is a number, or the range of each curve's own. Every other rat eats fish."""
    places = rng.uniform(0, 12, (subjects, units))
    covariances = SPATIAL * CORRELATIONS[correlation](np.abs(places[:, :, None] - places[:, None]))
    spatial = (np.linalg.cholesky(covariances + 1e-9 * np.eye(units)) @ rng.normal(size=(subjects, units, 1))).ravel()
    sizes = np.full(subjects * units, points) if np.isscalar(points) else rng.integers(*points, subjects * units)
    unit, t = np.repeat(np.arange(len(sizes)), sizes), np.concatenate([np.linspace(0, 1, size) for size in sizes])
    rat = unit // units
    y = 1 + 2 * t + rat % 2 * (shift + tilt * t) + spatial[unit] + rng.normal(0, np.sqrt(NOISE), len(t))
    y += (subject_functions(t) * rng.normal(0, np.sqrt(SUBJECT_VALUES), (subjects, 2))[rat]).sum(axis=1)
    y += (unit_functions(t) * rng.normal(0, np.sqrt(UNIT_VALUES), (len(sizes), 2))[unit]).sum(axis=1)
    diet = np.where(rat % 2, "fish", "corn")
    return pd.DataFrame({"diet": diet, "rat": rat, "crypt": unit % units, "x": places.ravel()[unit], "t": t, "y": y})


def analyze(data, formula="y ~ diet + t", **options):
    roles = {"subject": "rat", "unit": "crypt", "argument": "t", "location": "x", "cutoff": CUTOFF}
    return multilevel_fpca(formula, data, **roles | options)
