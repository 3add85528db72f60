"""A disease map: sudden infant deaths in the 100 counties of North Carolina, 1974-78.

The data are those of Cressie (1993), as shipped by libpysal. The maps go to output/disease_map.png.
"""

from pathlib import Path

import geopandas
import libpysal
import matplotlib.pyplot as plt

import inlapy

counties = geopandas.read_file(libpysal.examples.get_path("sids2.shp"))
counties["expected"] = counties.BIR74 * counties.SID74.sum() / counties.BIR74.sum()
counties["nonwhite"] = counties.NWBIR74 / counties.BIR74
borders = inlapy.Graph(libpysal.graph.Graph.build_contiguity(counties, rook=False).sparse, nodes=counties.NAME)

fit = inlapy.fit("SID74 ~ nonwhite + bym2(NAME, graph=borders)", counties, family="poisson", exposure="expected")
print(fit)

maps = {
    "Observed over expected deaths": counties.SID74 / counties.expected,
    "Posterior mean of the relative risk": fit.fitted["mean"],
}
figure, axes = plt.subplots(2, figsize=(8, 5.5), layout="constrained")
for ax, (title, values) in zip(axes, maps.items(), strict=True):
    counties.plot(values, ax=ax, cmap="YlOrRd", vmin=0, vmax=3, edgecolor="white", linewidth=0.3)
    ax.set_title(title)
    ax.set_axis_off()
figure.colorbar(axes[0].collections[0], ax=axes, shrink=0.6, extend="max")
Path("output").mkdir(exist_ok=True)
figure.savefig("output/disease_map.png", dpi=130)
print("\nThe maps are in output/disease_map.png")
