"""A disease map: sudden infant deaths in the 100 counties of North Carolina, 1974-78.

The data are those of Cressie (1993), as shipped by libpysal. The figures go to output/.
"""

from pathlib import Path

import geopandas
import libpysal
import matplotlib.pyplot as plt
import numpy as np

import inlapy

counties = geopandas.read_file(libpysal.examples.get_path("sids2.shp"))
counties["expected"] = counties.BIR74 * counties.SID74.sum() / counties.BIR74.sum()
counties["nonwhite"] = counties.NWBIR74 / counties.BIR74
borders = inlapy.Graph.from_polygons(counties, id="NAME")

fit = inlapy.fit("SID74 ~ nonwhite + bym2(NAME, graph=borders)", counties, family="poisson", exposure="expected")
print(fit)

maps, (top, bottom) = plt.subplots(2, figsize=(7, 6.8), layout="constrained")
risk = fit.effect(at=counties)
risk.plot(top, transform=np.exp, kind="map").set_title("Relative risk")
fit.effect("bym2(NAME)").plot(bottom, transform=np.exp).set_title("The part that the covariate leaves unexplained")

output = Path("output")
output.mkdir(exist_ok=True)
maps.savefig(output / "disease_map.png", dpi=130)
fit.plot().savefig(output / "disease_map_marginals.png", dpi=130)
fit.plot_check().savefig(output / "disease_map_check.png", dpi=130)
print("\nThe maps are in output/disease_map.png, beside the marginals and a predictive check.")
