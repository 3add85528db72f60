"""Functional PCA of a point process: eighteen years of simulated cases in a region with a town and a bay.

The analysis follows section 6 of Li and Guan (2014). The figures go to output/.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from inlapy.functional import point_fpca, simulate_events


def density(x, y):
    return 50 + 150 * np.exp(-((x - 20) ** 2 + (y - 20) ** 2) / 300)


def deprivation(x, y):
    return np.sin(x / 6) * np.cos(y / 8)


region, years = shapely.box(0, 0, 60, 40) - shapely.Point(52, 36).buffer(10), (1992, 2010)
cases, _ = simulate_events(
    region,
    years,
    mean=lambda t: -7 + 0.02 * (t - 2001),
    eigenvalues=[0.6 * 18, 0.3 * 18],  # variances of the log risk, times the length of the period
    eigenfunctions=[lambda t: 18**-0.5, lambda t: (t - 2001) / 486**0.5],  # a raised risk, and a rising one
    ranges=[4, 6],
    offset=lambda x, y: np.log(density(x, y)) + 0.3 * deprivation(x, y),
    seed=0,
)
cells = pd.MultiIndex.from_product([np.arange(0.5, 60), np.arange(0.5, 40)], names=["x", "y"]).to_frame(index=False)
cells = cells.assign(density=density(cells.x, cells.y), deprivation=deprivation(cells.x, cells.y))

formula = "~ deprivation + offset(log(density))"
fit = point_fpca(formula, cases, region, years, cells, max_edge=3, integration="mode")  # coarse maps, to be quick
spots = fit.hot_spots(1, level=0.95)
print(fit)
print(f"\nWith probability 0.95, the first score is positive in all of {spots['set'].sum()} of {len(spots)} blocks.")

Path("output").mkdir(exist_ok=True)
fit.plot().savefig("output/point_fpca.png", dpi=130)
fit.plot_score_maps().savefig("output/point_fpca_scores.png", dpi=130)
fit.plot_check().savefig("output/point_fpca_check.png", dpi=130)
print("The figures are in output/point_fpca.png, output/point_fpca_scores.png and output/point_fpca_check.png.")
