"""Log-Gaussian Cox processes: events in a window, with covariates on pixels or polygons."""

from inlapy.point_patterns.fitting import lgcp as lgcp
from inlapy.point_patterns.result import LGCPFit as LGCPFit
