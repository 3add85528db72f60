"""What the paper's estimators give, and what follows from that without the score maps."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gmrf._threads import one_blas_thread
from gmrf._types import Array
from inlapy.functional.components import Spectrum
from inlapy.functional.points.first_order import Intensity
from inlapy.functional.points.setting import Setting
from inlapy.functional.points.spatial import Fields, WeightedPairs
from inlapy.functional.points.trend import TrendEffect
from inlapy.results.tables import normal_table


@dataclass(frozen=True)
class Estimates:
    """The intensity, and the latent process around it.

    Attributes
    ----------
    names : list of str
        Of the covariates' coefficients, which lead `coefficients`; the trend's follow.
    variance : ndarray
        Their sandwich variance.
    covariates : DataFrame
        Each covariate's column on the cells, on average over time.
    spectrum : Spectrum
        With all its positive eigenvalues; `fields` has those that are kept.
    tuning : dict
        See `PointFPCAFit.tuning`.
    """

    formula: str
    intensity: Intensity
    names: list[str]
    coefficients: Array
    variance: Array
    covariates: pd.DataFrame
    spectrum: Spectrum
    fields: Fields
    tuning: dict[str, float]

    @property
    def setting(self) -> Setting:
        return self.intensity.setting

    def fixed(self) -> pd.DataFrame:
        """Return the table of the covariates' coefficients."""
        own = slice(len(self.names))
        return normal_table(self.coefficients[own], np.sqrt(np.diag(self.variance)[own]), pd.Index(self.names, str))

    def trend(self, centered: bool) -> TrendEffect:
        """See `PointFPCAFit.trend_effect`."""
        period, masses = self.setting.period, self.intensity.expected
        covariates = centered * (masses @ self.covariates.to_numpy()) / masses.sum()
        splines = self.intensity.splines(period.grid.to_numpy()).toarray()
        readout = np.c_[np.tile(covariates, (len(splines), 1)), splines]
        name = "trend at mean covariates" if centered and self.names else "trend"
        return TrendEffect(
            name, period.labels(period.grid).to_frame(), readout @ self.coefficients, readout, self._root
        )

    def variance_shares(self) -> pd.DataFrame:
        """See `PointFPCAFit.variance_shares`."""
        values, count = self.spectrum.values / self.setting.period.length, len(self.fields.ranges)
        rows = values.iloc[:count].to_dict() | {"others": values.iloc[count:].sum()}
        variance = pd.Series(rows).rename_axis("component")
        return pd.DataFrame({"variance": variance, "share": variance / variance.sum()})

    def k_function(self, radii: Any) -> pd.DataFrame:
        """See `PointFPCAFit.k_function`."""
        same_place, setting = self.tuning["same_place"], self.setting
        radii = np.linspace(same_place, self.tuning["reach"], 51)[1:] if radii is None else np.ravel(radii)
        is_numeric = len(radii) and radii.dtype.kind in "iuf"
        if not (is_numeric and np.isfinite(radii).all() and (np.diff(radii, prepend=same_place) > 0).all()):
            raise ValueError(f"radii must be increasing distances above {same_place:g}.")
        with one_blas_thread():
            pairs = WeightedPairs(self.intensity, same_place)
            sums = {
                "empirical": pairs.observed(radii),
                "model": pairs.modelled(radii, self.fields),
                "poisson": pairs.independent(radii),
            }
        return (
            pd.DataFrame(sums, pd.Index(radii, float, name="radius")) / setting.window.area / setting.period.length**2
        )

    @cached_property
    def _root(self) -> Array:
        """Of `variance`, by way of its correlations, since the coefficients may have any units."""
        sds = np.sqrt(np.diag(self.variance))
        values, vectors = np.linalg.eigh(self.variance / sds / sds[:, None])
        return sds[:, None] * vectors * np.sqrt(values.clip(0))
