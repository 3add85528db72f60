"""Survival after a diagnosis: late entry, censoring, and a frailty that varies smoothly over districts."""

import numpy as np
import pandas as pd

import inlapy

rng = np.random.default_rng(1)
count, districts = 800, inlapy.Graph.lattice(5, 5)
patients = pd.DataFrame(
    {
        "age": rng.normal(60, 10, count),
        "treated": rng.integers(2, size=count),
        "district": rng.integers(25, size=count),
        "joined": rng.uniform(0, 1, count),  # years after the diagnosis
    }
)
risk = np.exp(0.03 * (patients.age - 60) - 0.6 * patients.treated + 0.5 * np.sin(patients.district // 5))
death = 4 * ((patients.joined / 4) ** 1.4 + rng.exponential(size=count) / risk) ** (1 / 1.4)
end = patients.joined + rng.uniform(2, 8, count)
patients["years"], patients["died"] = np.minimum(death, end), death <= end

formula = "years ~ age + treated + besag(district, graph=districts)"
fits = {
    baseline: inlapy.survival(formula, patients, event="died", entry="joined", baseline=baseline)
    for baseline in ("cox", "weibull", "exponential")
}
print(fits["cox"])
print(inlapy.compare(fits))

arms = pd.DataFrame({"age": 60, "treated": [0, 1]}, pd.Index(["control", "treated"], name="arm"))
print(fits["cox"].median_survival(arms, exclude="besag(district)"))
fits["cox"].survival(arms, exclude="besag(district)").plot(band=0.95).figure.savefig("survival.png", dpi=150)
