"""Functional CAR regression: simulated copy numbers at 2,048 sites, in 36 sections of an organ, by grade.

The analysis follows section 5 of Zhang et al. (2015). The figures go to output/.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import inlapy
from inlapy.functional import Wavelet, fcar

rng = np.random.default_rng(0)
organ = inlapy.Graph.lattice(6, 6)
sections = pd.DataFrame({"section": np.arange(36)})
distance = np.hypot(sections.section // 6 - 2, sections.section % 6 - 3)
sections["grade"] = pd.cut(-distance, [-9, -2.5, -1.5, 0], labels=["normal", "low", "high"])

truth = np.zeros((3, 2048))
truth[:, 300:450] = [[0.2], [0.45], [0.7]]  # a gain that grows with the grade
truth[:, 900:1100] = [[0.3], [0.7], [0.3]]  # a gain that does not
truth[:, 1500:1620] = [[-0.2], [-0.5], [-0.8]]  # a loss that grows
neighbors = organ.adjacency.toarray()
covariance = 0.3**2 * np.linalg.inv(np.diag(neighbors.sum(axis=1)) - 0.9 * neighbors)
copies = truth[sections.grade.cat.codes] + rng.multivariate_normal(np.zeros(36), covariance, 2048).T

fit = fcar("copies ~ 0 + grade + car(section, graph=organ)", sections, Wavelet("haar"))
print(fit)


def monotone_change(b):
    """A gain or loss in all grades, beyond 0.2 on average, that is monotone in the grade."""
    normal, low, high = b["grade[normal]"], b["grade[low]"], b["grade[high]"]
    same_sign = (normal * low > 0) & (low * high > 0)
    return same_sign & (abs(normal + low + high) / 3 > 0.2) & ((low - normal) * (high - low) > 0)


event = fit.event(monotone_change, n=2000, name="a monotone change")
print("\nRegions of monotone change, at a false discovery rate of 5%:")
print(event.regions(fdr=0.05))

Path("output").mkdir(exist_ok=True)
fit.plot().savefig("output/functional_car.png", dpi=130)
event.plot(fdr=0.05).figure.savefig("output/functional_car_flags.png", dpi=130)
print("\nThe figures are in output/functional_car.png and output/functional_car_flags.png.")
