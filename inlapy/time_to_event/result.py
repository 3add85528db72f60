"""The result of `inlapy.survival`."""

from inlapy.results.fit import Fit


class SurvivalFit(Fit):
    """The posterior of a survival model."""
