"""Time a prediction at 100,000 rows from a disease map of 544 areas with a smooth covariate."""

import timeit

import numpy as np
import pandas as pd

import inlapy

rng = np.random.default_rng(0)
graph = inlapy.Graph.lattice(17, 32)
data = pd.DataFrame({"area": graph.nodes, "x": rng.integers(1, 20, len(graph)), "E": rng.gamma(2, 7, len(graph))})
risk = np.sin(data.area // 32 / 3) / 6 + np.cos(data.area % 32 / 4) / 6 + data.x / 40 + rng.normal(0, 0.05, len(graph))
data["y"] = rng.poisson(data.E * np.exp(risk))
fit = inlapy.fit("y ~ rw2(x) + bym2(area, graph=graph)", data, "poisson", exposure="E")

new = pd.DataFrame({"area": rng.choice(graph.nodes, 100_000), "x": rng.uniform(1, 19, 100_000)})
for scale in "link", "response":
    seconds = min(timeit.repeat(lambda scale=scale: fit.predict(new, scale), number=1, repeat=4))
    print(f"{len(new):,} rows on the {scale} scale: {seconds:.2f} s")
