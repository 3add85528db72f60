"""Multilevel functional PCA: a simulated protein along 20 crypts in the colon of each of 16 rats, by diet.

The analysis follows section 6 of Staicu, Crainiceanu and Carroll (2010). The figures go to output/.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from inlapy.functional import multilevel_fpca

rng = np.random.default_rng(0)
depth, curves = np.linspace(0, 1, 30), []
for rat in range(16):
    diet, microns = ["corn", "fish"][rat % 2], np.sort(rng.uniform(0, 4000, 20))
    spatial = rng.multivariate_normal(np.zeros(20), 0.3 * np.exp(-(((microns - microns[:, None]) / 400) ** 2)))
    own = (diet == "fish") + depth + rng.normal(0, 0.6) + rng.normal(0, 0.6) * (2 * depth - 1)  # the diets are parallel
    for crypt in range(20):
        protein = own + spatial[crypt] + rng.normal(0, 0.5) * np.sin(2 * np.pi * depth) + rng.normal(0, 0.2, 30)
        labels = {"diet": diet, "rat": rat, "crypt": crypt, "microns": microns[crypt]}
        curves.append(pd.DataFrame(labels | {"depth": depth, "protein": protein}))
data = pd.concat(curves)

fit = multilevel_fpca(
    "protein ~ diet * depth", data, subject="rat", unit="crypt", argument="depth", location="microns", cutoff=1000
)
print(fit)

print("\nAre the diets' mean functions equal, and are they parallel?")
print(pd.DataFrame([fit.test_means("diet", n=2000), fit.test_means("diet:depth", n=2000)]))
print(f"\n{fit.bootstrap_means(2000, level=0.9)}")

Path("output").mkdir(exist_ok=True)
fit.plot().savefig("output/multilevel_fpca.png", dpi=130)
fit.leave_subject_out().plot().figure.savefig("output/multilevel_fpca_correlation.png", dpi=130)
print("\nThe figures are in output/multilevel_fpca.png and output/multilevel_fpca_correlation.png.")
