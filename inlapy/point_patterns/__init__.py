"""Log-Gaussian Cox processes: events in a window, with covariates on pixels or polygons."""

from inlapy.point_patterns.fitting import lgcp
from inlapy.point_patterns.result import LGCPFit

__all__ = ["LGCPFit", "lgcp"]
