"""Leaving groups of rows out, without refits."""

from inlapy.results.fit import Fit


class CrossValidation:
    pass


def cross_validate(fit: Fit) -> CrossValidation:
    raise NotImplementedError
