"""One-way functional ANOVA: simulated profiles of 18 patients, at three visits and a final one.

The figure, after figure 1 of Yue, Bolin, Rue and Wang (2019), goes to output/.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.special import expit

import inlapy
from inlapy.functional import long_form

rng = np.random.default_rng(0)
position = np.arange(1, 56)
scans = pd.DataFrame({"visit": np.repeat([1, 2, 3, 4], 18)})
change = np.outer(0.07 * (4 - scans.visit), np.exp(-(((position - 25) / 12) ** 2)))
mean = expit(0.2 + 0.5 * np.sin(position / 7) + change)
profiles = rng.beta(150 * mean, 150 * (1 - mean))
profiles[::5, :8] = np.nan

data = long_form(profiles, scans, argument="position", value="anisotropy", positions=position)
fit = inlapy.fit("anisotropy ~ C(visit, Treatment(4)) * rw2(position)", data, family="beta")
print(fit)

figure, axes = plt.subplots(3, 2, figsize=(10, 8), sharex=True, sharey="col", layout="constrained")
for visit, (left, right) in enumerate(axes, start=1):
    effect = fit.effect("visit:rw2(position)").select(visit=visit)
    effect.plot(left, band=0.95).set(title=f"Visit {visit} minus visit 4", ylabel="Difference of logits")
    effect.plot_excursions(right).set_title("Where it is not zero")

Path("output").mkdir(exist_ok=True)
figure.savefig("output/anova_curves.png", dpi=130)
print("\nThe figure is in output/anova_curves.png.")
