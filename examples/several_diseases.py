"""Three diseases on one map: separate CAR fits, SANOVA and MCAR, after Zhang, Hodges and Banerjee (2009).

The counts are simulated on the counties of North Carolina, which libpysal ships. The maps go to output/.
"""

from pathlib import Path

import geopandas
import libpysal
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm

import inlapy

counties = geopandas.read_file(libpysal.examples.get_path("sids2.shp"))
borders = inlapy.Graph.from_polygons(counties, id="NAME")

# One common and two rare diseases share a pattern, from which they differ a little.
rng = np.random.default_rng(1)
sites = ["lung", "larynx", "oesophagus"]
eigenvalues, vectors = np.linalg.eigh(np.diag(borders.adjacency.sum(axis=1)) - borders.adjacency.toarray())
patterns = vectors[:, 1:] / np.sqrt(eigenvalues[1:]) @ rng.normal(size=(99, 3))
truth = (patterns @ [[0.35, 0.35, 0.35], [0.1, -0.05, -0.05], [0, 0.03, -0.03]]).ravel()
data = pd.DataFrame({"county": np.repeat(borders.nodes, 3), "site": pd.Categorical(sites * 100, sites)})
data["expected"] = np.outer(counties.set_index("NAME").BIR74[borders.nodes], [0.04, 0.002, 0.005]).ravel()
data["cases"] = rng.poisson(data.expected * np.exp(truth))

terms = {
    "Separate CAR": "mcar(county, site, graph=borders, cor=0)",  # without correlations the three fits are separate
    "SANOVA": "sanova(county, site, graph=borders)",
    "MCAR": "mcar(county, site, graph=borders)",
}
fits = {}
for name, term in terms.items():
    fits[name] = inlapy.fit(f"cases ~ site + {term}", data, "poisson", exposure="expected")
errors = {name: np.sqrt(np.mean((fit.predictor["mean"] - truth) ** 2)) for name, fit in fits.items()}
print(fits["SANOVA"], fits["SANOVA"].degrees_of_freedom.round(1).to_string(), fits["MCAR"].hyper.round(2), sep="\n\n")
print("", inlapy.compare(fits).assign(error=pd.Series(errors)).round(3).to_string(), sep="\n")

Path("output").mkdir(exist_ok=True)
larynx = data[data.site == "larynx"]
colors = {"cmap": "RdBu_r", "vmin": 0.5, "vmax": 2}
figure, axes = plt.subplots(2, 2, figsize=(11, 7), layout="constrained")
observed = counties.set_index("NAME").assign(
    ratio=(larynx.cases / larynx.expected).set_axis(larynx.county).clip(0.5, 2)
)
observed.plot("ratio", ax=axes[0, 0], cmap="RdBu_r", norm=LogNorm(0.5, 2), ec="0.35", lw=0.3)
axes[0, 0].set_axis_off()
axes[0, 0].set_title("Larynx: observed over expected")
for ax, (name, fit) in zip(axes.flat[1:], fits.items(), strict=True):
    fit.effect(at=larynx).plot(ax, kind="map", transform=np.exp, column="q0.5", **colors).set_title(name)
figure.savefig("output/several_diseases_fits.png", dpi=130)

figure, axes = plt.subplots(2, 2, figsize=(11, 7), layout="constrained")
titles = ["Main effect of county", "Lung against larynx", "Lung and larynx against oesophagus"]
for k, (ax, title) in enumerate(zip(axes.flat, titles, strict=False)):
    fits["SANOVA"].effect(f"sanova(county, site)[{k}]").plot(ax, vmin=-1, vmax=1).set_title(title)
main = fits["SANOVA"].effect("sanova(county, site)[0]")
main.plot_excursions(axes[1, 1], side=">", only_set=True).set_title("Where the shared risk is raised")
figure.savefig("output/several_diseases_sanova.png", dpi=130)
