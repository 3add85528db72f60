"""Finding the rows of a design that are equal, or equal in their sparse part."""

import numpy as np

from gmrf._types import Array
from inlapy.model.design import Design


def sites_of(design: Design) -> Array:
    """Return for each row the first that has the same sparse part. Such rows count as perfectly correlated."""
    return first_equal(site_keys(design))


def key_field(size: int) -> Array:
    """A field at which different rows have different values, which serve as their keys."""
    return np.random.default_rng(0).uniform(1, 2, size)


def site_keys(design: Design) -> Array:
    """A number for each row that is equal for rows with equal sparse parts, and zero where that part is empty."""
    probe = key_field(design.size)
    probe[design.size - design.dense.shape[1] :] = 0
    scales = 0 if design.scaled_by is None else design.scaled_by.max(initial=-1) + 1
    return design.at(np.pi + np.arange(scales)).times(probe)


def first_equal(keys: Array) -> Array:
    """Return for each key the first place at which it stands."""
    order = keys.argsort()
    starts = np.flatnonzero(np.diff(keys[order], prepend=-np.inf))
    first = np.empty_like(order)
    first[order] = np.minimum.reduceat(order, starts).repeat(np.diff(starts, append=len(keys)))
    return first
