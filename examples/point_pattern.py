"""A log-Gaussian Cox process: trees around a lake, on a slope, in clusters."""

import numpy as np
import pandas as pd
import shapely

import inlapy

rng = np.random.default_rng(1)
window = shapely.box(0, 0, 10, 8).difference(shapely.Point(6, 4).buffer(1.3))

x, y = np.mgrid[0.25:10:0.5, 0.25:8:0.5].reshape(2, -1)
pixels = pd.DataFrame({"x": x, "y": y, "elevation": np.sin(x / 2) + rng.normal(0, 0.4, len(x))})

# Each pixel gets a Poisson number of trees, with a smooth field that no covariate explains.
field = np.sin(0.9 * x + 1) * np.cos(0.8 * y)
counts = rng.poisson(0.25 * np.exp(1.8 + 0.6 * pixels["elevation"] + field))
trees = pixels.loc[pixels.index.repeat(counts), ["x", "y"]].reset_index(drop=True)
trees += rng.uniform(-0.25, 0.25, trees.shape)
trees = trees[shapely.contains_xy(window, trees["x"], trees["y"])]

fit = inlapy.lgcp("~ elevation + matern(x, y, max_edge=0.7)", trees, window=window, covariates=pixels)
print(fit)
print(fit.expected_count(), "against", len(trees), "trees")
print(fit.expected_count(shapely.box(0, 0, 3, 3)))
print(fit.predict({"x": [1.0, 9.0], "y": [4.0, 4.0]}, scale="response"))
fit.plot_intensity().figure.savefig("intensity.png", dpi=150)
