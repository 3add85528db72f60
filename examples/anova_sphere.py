"""Seasons on the sphere: simulated sunshine, with a curve in latitude and a field of cloud for each season.

The figure, after figure 3 of Yue, Bolin, Rue and Wang (2019), goes to output/.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import inlapy

rng = np.random.default_rng(0)
places = pd.DataFrame({"lon": rng.uniform(-180, 180, 1500), "lat": np.degrees(np.arcsin(rng.uniform(-1, 1, 1500)))})
seasons = pd.DataFrame(
    {
        "season": ["autumn", "winter", "spring", "summer"],
        "tilt": [0, -1.2, 0, 1.2],
        "cloud": [0, 2, 1.2, 2],
        "cloud_lon": [0, -70, 20, 90],
        "cloud_lat": [0, -15, 0, 25],
    }
)
data = places.merge(seasons, how="cross")
cloud = data.cloud * np.exp(-((data.lon - data.cloud_lon) ** 2 + (data.lat - data.cloud_lat) ** 2) / 25**2)
land = 0.6 * np.sin(np.radians(2 * data.lon)) * np.cos(np.radians(data.lat))
sun = 3 + 3 * np.cos(np.radians(data.lat)) + data.tilt * np.sin(np.radians(data.lat))
data["sunshine"] = rng.normal(sun + land - cloud, 0.4)

globe = inlapy.Mesh.sphere(3)
formula = "sunshine ~ C(season, Treatment('autumn')) * matern(lon, lat, mesh=globe) + season:rw2(lat, knots=15)"
fit = inlapy.fit(formula, data, integration="mode")
print(fit)

figure, axes = plt.subplots(2, 3, figsize=(13, 6.4), layout="constrained")
for season, (top, bottom) in zip(["winter", "spring", "summer"], axes.T, strict=True):
    clouds = fit.effect("season:matern(lon, lat)").select(season=season)
    clouds.plot_excursions(top, tolerance=0.01).set_title(f"{season.capitalize()} minus autumn")
    clouds.plot_excursions(bottom, only_set=True, tolerance=0.01)
    top.collections[-1].colorbar.set_label("Contour-avoiding function")
    bottom.collections[-1].colorbar.set_label("95% contour-avoiding set")

Path("output").mkdir(exist_ok=True)
figure.savefig("output/anova_sphere.png", dpi=130)
print("\nThe figure is in output/anova_sphere.png.")
