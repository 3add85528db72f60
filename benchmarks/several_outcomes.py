"""The tournament of Zhang, Hodges and Banerjee (2009, section 3), and the time of both terms on a large map.

The paper's map is 20 counties of Minnesota. A simulated map of 20 areas stands in, with expected counts in the paper's
ranges, unless --graph names another.
"""

import argparse
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
import pandas as pd
import shapely

import inlapy
from inlapy.priors import Gamma, Normal

LENGTHS = np.sqrt([3, 6, 2])
CONTRASTS = {
    "correct": np.array([[1, -2, 0], [1, 1, -1], [1, 1, 1]]) / LENGTHS,
    "incorrect": np.array([[1, 1, 1], [1, -2, 0], [1, 1, -1]]) / LENGTHS,
    "variant": np.array([[0.56, -0.64, -0.52], [-0.53, -0.77, 0.36], [-0.63, 0.07, -0.77]]),
}
METHODS = {f"SANOVA {name}": f"sanova(area, site, contrasts={name}, precision=Gamma(0.1, 0.1)" for name in CONTRASTS}
METHODS |= {f"MCAR {rate:g}": f"mcar(area, site, precision=Wishart(3, {rate})" for rate in (0.002, 1, 200)}
# The precision of the noise (None for Poisson counts), and those of the three fields relative to it.
DESIGNS = {
    f"Data{k + 1}": design for k, design in enumerate(product((1, 10, None), ((100, 100, 0.1), (0.1, 100, 0.1))))
}
PAPER = pd.Series([0.34, 0.60, 0.04, 0.06, 0.02, 0.04], list(DESIGNS))  # the errors with the correct contrasts


def random_map(count, seed=0):
    """Counties of roughly equal size: the Voronoi cells of a shaken lattice."""
    columns = int(np.ceil(np.sqrt(count)))
    centers = np.column_stack(np.divmod(np.arange(count), columns)) + np.random.default_rng(seed).uniform(
        0.2, 0.8, (count, 2)
    )
    frame = shapely.box(0, 0, np.ceil(count / columns), columns)
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(centers), extend_to=frame, ordered=True))
    return inlapy.Graph.from_polygons(shapely.intersection(cells, frame), contiguity="rook")


def layout(graph):
    """One row for each area and site, with populations from 16,500 to 1.1 million, most of them small."""
    size = np.random.default_rng(0).permutation((5275 / 80) ** (np.linspace(0, 1, len(graph)) ** 2))
    table = pd.DataFrame(
        {"area": np.repeat(graph.nodes, 3), "site": np.tile(["1 lung", "2 larynx", "3 esophagus"], len(graph))}
    )
    return table.assign(expected=np.outer(size, [80, 1.75, 6.8]).ravel())


def contest(design, method, graph, table, replicates):
    """Return the error, bias and coverage of one method in one design. Every design reuses the same draws."""
    warnings.simplefilter("ignore", inlapy.InlapyWarning)
    noise, ratios = DESIGNS[design]
    eigenvalues, vectors = np.linalg.eigh(np.diag(graph.adjacency.sum(axis=1)) - graph.adjacency)
    root, count = vectors[:, 1:] / np.sqrt(eigenvalues[1:]), len(graph)
    options = {"family": "poisson", "exposure": "expected"}
    if noise:
        options = {"family": inlapy.family("gaussian", precision=Gamma(0.1, 0.1))}
    fit, errors, covered, doubts = None, [], [], 0
    for seed in range(replicates):
        rng = np.random.default_rng(seed)
        fields = root @ rng.normal(size=(count - 1, 3)) / np.sqrt(np.multiply(ratios, noise or 1))
        truth = ((5 / np.sqrt(count) + fields) @ CONTRASTS["correct"].T).ravel()
        y = rng.normal(truth, noise**-0.5) if noise else rng.poisson(table.expected * np.exp(truth))
        if fit is None:
            formula, context = f"y ~ site + {METHODS[method]}, graph=graph, scale=False)", CONTRASTS | {"graph": graph}
            fit = inlapy.fit(
                formula, table.assign(y=y), **options, fixed_prior=Normal(0, 1000), context=context, workers=1
            )
        found = fit.refit(y) if seed else fit
        errors.append(found.predictor["q0.5"].to_numpy() - truth)
        covered.append((found.predictor["q0.025"] < truth) & (truth < found.predictor["q0.975"]))
        doubts += bool(found.warnings)
    low, middle, high = np.percentile(np.mean(errors, axis=0), [2.5, 50, 97.5])
    return {
        "Average mean squared error": np.mean(np.square(errors)),
        "Median bias": middle,
        "Width of the central 95% of the biases": high - low,
        "Coverage of 95% intervals": np.mean(covered),
        "Fits with a warning": doubts,
    }


def tournament(graph, replicates):
    start, cells = time.perf_counter(), list(product(DESIGNS, METHODS))
    with ProcessPoolExecutor() as pool:
        runs = [pool.submit(contest, *cell, graph, layout(graph), replicates) for cell in cells]
        results = pd.DataFrame([run.result() for run in runs], pd.MultiIndex.from_tuples(cells))
    for measure, values in results.items():
        print(f"\n{measure}\n{values.unstack(0).loc[list(METHODS)].round(3)}")
    print(f"\nThe paper's errors with the correct contrasts: {PAPER.tolist()}")
    print(f"{len(cells) * replicates:,} fits in {time.perf_counter() - start:.0f} s")


def large(count):
    rng, graph = np.random.default_rng(0), random_map(count)
    table = layout(graph)
    place = shapely.get_coordinates(shapely.centroid(graph.shapes))
    fields = np.sin(place @ rng.normal(0, 0.3, (2, 3))) * [0.4, 0.2, 0.1] + rng.normal(0, 0.05, (count, 3))
    table["y"] = rng.poisson(table.expected * np.exp(fields @ CONTRASTS["correct"].T).ravel())
    for term in "sanova", "mcar":
        start = time.perf_counter()
        inlapy.fit(f"y ~ site + {term}(area, site, graph=graph)", table, "poisson", exposure="expected")
        print(f"{term} on {count:,} areas with three outcomes: {time.perf_counter() - start:.1f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["tournament", "large"])
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--graph", help="a connected graph, in a file that inlapy.read_graph reads")
    arguments = parser.parse_args()
    if arguments.part == "large":
        large(3000)
    else:
        tournament(inlapy.read_graph(arguments.graph) if arguments.graph else random_map(20), arguments.replicates)
