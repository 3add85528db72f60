"""A rare disease borrows the map of a common one: the shared-component model of Knorr-Held and Best (2001).

The counts are simulated on a lattice of wards. The maps go to output/.
"""

from pathlib import Path

import geopandas
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import shapely

import inlapy

row, column = np.divmod(np.arange(144), 12)
shapes = geopandas.GeoDataFrame({"ward": range(144)}, geometry=shapely.box(column, row, column + 1, row + 1))
wards = inlapy.Graph.from_polygons(shapes, id="ward")

# Smoking is not measured. It raises the risk of lung cancer, and that of oral cancer by 0.7 times as much.
rng = np.random.default_rng(1)
smoking = 0.3 * (np.sin(row / 2) + np.cos(column / 2.5)) + rng.normal(0, 0.1, 144)
truth = 0.7 * smoking + rng.normal(0, 0.05, 144)
lung = pd.DataFrame({"ward": shapes.ward, "expected": 100.0, "cases": rng.poisson(100 * np.exp(smoking))})
oral = pd.DataFrame({"ward": shapes.ward, "expected": 5.0, "cases": rng.poisson(5 * np.exp(truth))})

fit = inlapy.joint(
    {
        "lung": inlapy.Outcome("cases ~ bym2(ward, graph=wards, name='smoking')", lung, "poisson", exposure="expected"),
        "oral": inlapy.Outcome("cases ~ copy('smoking', ward) + iid(ward)", oral, "poisson", exposure="expected"),
    }
)
alone = inlapy.fit("cases ~ bym2(ward, graph=wards)", oral, "poisson", exposure="expected")
fits = {"Oral cancer alone": alone, "Oral cancer with lung cancer": fit["oral"]}
errors = {name: np.sqrt(np.mean((part.predictor["mean"] - truth) ** 2)) for name, part in fits.items()}
print(fit, inlapy.compare(fits).assign(error=pd.Series(errors)).round(3).to_string(), sep="\n\n")

Path("output").mkdir(exist_ok=True)
figure, axes = plt.subplots(2, 2, figsize=(9, 8), layout="constrained")
for ax, (name, part) in zip(axes[0], fits.items(), strict=True):
    part.effect().plot(ax, transform=np.exp, column="q0.5", vmin=0.5, vmax=2).set_title(name)
fit.effect("smoking").plot(axes[1, 0]).set_title("The shared component")
ratio = fit["lung"].effect() - fit["oral"].effect()
ratio.plot(axes[1, 1], transform=np.exp, column="q0.5").set_title("Relative risk of lung over that of oral cancer")
figure.savefig("output/shared_component.png", dpi=130)
