"""Two-way functional ANOVA on a map: simulated low Apgar scores in the 100 counties of North Carolina.

Only education has an effect, and only in the west. The figure, after figure 2 of Yue, Bolin, Rue and Wang (2019),
goes to output/.
"""

from itertools import product
from pathlib import Path

import geopandas
import libpysal
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.special import expit

import inlapy

counties = geopandas.read_file(libpysal.examples.get_path("sids2.shp"))
borders = inlapy.Graph.from_polygons(counties, id="NAME")

rng = np.random.default_rng(0)
places = pd.DataFrame({"county": counties.NAME, "lon": counties.representative_point().x})
groups = pd.DataFrame(product(["full", "partial"], ["higher", "basic"]), columns=["care", "education"])
data = places.merge(groups, how="cross").assign(births=400)
benefit = 0.4 * np.exp(-(((data.lon + 82.5) / 1.8) ** 2)) * np.where(data.education == "higher", 1, -1)
data["low"] = rng.binomial(data.births, expit(-2.5 + 0.3 * np.sin(data.lon) - benefit))

formula = "low ~ C(care, Sum) * C(education, Sum) * besag(county, graph=borders)"
fit = inlapy.fit(formula, data, family="binomial", trials="births")
print(fit)

effects = {
    "Care": fit.effect("care:besag(county)").select(care="full"),
    "Education": fit.effect("education:besag(county)").select(education="higher"),
    "Interaction": fit.effect("care:education:besag(county)").select(care="full", education="higher"),
}
figure, axes = plt.subplots(2, 2, figsize=(11, 6), layout="constrained")
for ax, (title, effect) in zip(axes.flat, effects.items(), strict=False):
    effect.plot_excursions(ax, tolerance=0.01).set_title(title)
    ax.collections[-1].colorbar.set_label("Contour-avoiding function")
effects["Education"].plot_excursions(axes[1, 1], only_set=True).set_title("Education")
axes[1, 1].collections[-1].colorbar.set_label("95% contour-avoiding set")

Path("output").mkdir(exist_ok=True)
figure.savefig("output/anova_areas.png", dpi=130)
print("\nThe figure is in output/anova_areas.png.")
