"""Functional PCA of point processes after Li and Guan (2014), on events simulated as in their section 5."""

import argparse
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import shapely
from command_line import read_command

from inlapy import InlapyWarning
from inlapy.functional import point_fpca, simulate_events

EIGENVALUES = pd.Series({1: 2.0, 2: 1.0})
EIGENFUNCTIONS: list[Callable[[Any], Any]] = [np.ones_like, lambda t: np.sqrt(2) * np.cos(2 * np.pi * t)]
COEFFICIENT, RANGE, PIXEL, PERIOD = 1.0, 0.2, 0.01, (0, 1)
REGISTRY = 8230  # the events of the paper's section 6
HELD_OUT = 70_000  # the first seed of `accuracy`. The estimators were chosen on others: tune nothing on these.


def simulate(seed: int, side: float = 2.0, level: float = 3.0, clustered: bool = True) -> dict[str, Any]:
    """Return the data of `point_fpca` on a square. Unless `clustered`, the process is homogeneous Poisson."""
    window = shapely.box(0, 0, side, side)
    options: dict[str, Any] = {"resolution": PIXEL, "seed": np.random.default_rng(seed)}
    data = {"formula": "~ 1", "window": window, "period": PERIOD}
    if not clustered:
        return data | {"events": simulate_events(window, PERIOD, lambda t: level, **options)[0]}
    z = simulate_events(window, PERIOD, lambda t: -20, [1], [np.ones_like], [RANGE], **options)[1][1]  # a field alone
    options["offset"] = lambda x, y: COEFFICIENT * z.to_numpy()
    events, _ = simulate_events(
        window, PERIOD, lambda t: level + 2 * t**2, EIGENVALUES.tolist(), EIGENFUNCTIONS, [RANGE, RANGE], **options
    )
    return data | {"formula": "~ z", "events": events, "covariates": z.rename("z").reset_index()}


def show(title: str, table: pd.DataFrame | pd.Series) -> None:
    print(f"\n{title}\n{table.to_string(float_format='{:.3f}'.format)}", flush=True)


def quartiles(table: pd.DataFrame) -> pd.DataFrame:
    return table.quantile([0.25, 0.5, 0.75]).T


def estimates(data: dict[str, Any]) -> dict[str, float]:
    """Fit with automatic tuning. The components are those of a fit with two, where another number is chosen."""
    fit = point_fpca(**data)
    z, chosen, t = fit.fixed.loc["z"], len(fit.eigenvalues), fit.trend.index.to_numpy()
    found = {"events": len(data["events"]), "chosen": chosen, "coefficient": z["mean"], "its sd": z["sd"]}
    found["covered"] = float(z["q0.025"] <= COEFFICIENT <= z["q0.975"])
    trend = 3 + 2 * t**2 + EIGENVALUES.to_numpy() @ np.square([f(t) for f in EIGENFUNCTIONS]) / 2
    band = fit.trend_effect().band()
    found["trend covered"] = np.mean((fit.trend["q0.025"] <= trend) & (trend <= fit.trend["q0.975"]))
    found["band covered"] = float(np.all((band["lower"] <= trend) & (trend <= band["upper"])))
    if chosen != 2:
        sizes: dict[str, Any] = {name: int(fit.tuning[name]) for name in ("trend_splines", "covariance_splines")}
        fit = point_fpca(**data, components=2, radius=fit.tuning["radius"], **sizes)
    functions = fit.eigenfunctions.reindex(columns=EIGENVALUES.index, fill_value=0.0)  # one not found counts as zero
    for k, truth in enumerate(EIGENFUNCTIONS, 1):
        found[f"eigenvalue {k}"], found[f"range {k}"] = fit.eigenvalues.get(k, 0.0), fit.ranges.get(k, np.nan)
        found[f"inner product {k}"] = abs(np.trapezoid(functions[k] * truth(t), t))
    return found


def accuracy(arguments: argparse.Namespace) -> None:
    """Repeat the paper's simulation: the estimates, the coverage of the sandwich, and the number of components."""
    seeds = range(arguments.first, arguments.first + arguments.replicates)
    table = pd.DataFrame([estimates(simulate(seed, arguments.side)) for seed in seeds])
    print(f"{arguments.replicates} patterns on a square of side {arguments.side:g}")
    print("The truth: a coefficient of 1, eigenvalues of 2 and 1, ranges of 0.2.")
    print("Targets for the medians: a coefficient within 0.1 of 1, inner products of at least 0.75.")
    covered = table.filter(like="covered")
    show("Quartiles", quartiles(table.drop(columns=["chosen", *covered])))
    print(f"\nThe coefficient has an sd of {table['coefficient'].std():.3f} between patterns.")
    show("Coverage at 95%: the coefficient, the trend pointwise, and its band", covered.mean())
    show("Components chosen (the paper: two in 57%)", table["chosen"].value_counts(normalize=True).sort_index())


def large(arguments: argparse.Namespace) -> None:
    """Repeat `accuracy` on a larger window, where the eigenvalues should be less biased."""
    accuracy(arguments)


def weaker(arguments: argparse.Namespace) -> None:
    """Measure the coverage in another design: weak fields of a short range, and a covariate that is a wave."""
    window, centers = shapely.box(0, 0, arguments.side, arguments.side), np.arange(0.025, arguments.side, 0.05)
    cells = pd.MultiIndex.from_product([centers, centers], names=["x", "y"]).to_frame(index=False)
    cells["z"] = np.sin(4 * cells.x)
    fields: list[Any] = [[0.4, 0.2], [np.ones_like, lambda t: np.sqrt(3) * (2 * t - 1)], [0.1, 0.1]]
    options: dict[str, Any] = {"offset": lambda x, y: 0.5 * np.sin(4 * (x // 0.05 * 0.05 + 0.025))}
    patterns = (
        simulate_events(window, PERIOD, lambda t: 5 + t, *fields, seed=seed, **options)[0]
        for seed in range(arguments.replicates)
    )
    z = pd.concat(point_fpca("~ z", events, window, PERIOD, cells).fixed for events in patterns)
    print(f"The coefficient has an sd of {z['mean'].std():.3f} between patterns, and of {z['sd'].median():.3f} in one.")
    print(f"Its 95% intervals cover it in {((z['q0.025'] <= 0.5) & (z['q0.975'] >= 0.5)).mean():.1%} of {len(z)}.")


def latent(arguments: argparse.Namespace) -> None:
    """Compare the eigenvalues and ranges of the score maps with the paper's, in the design of `accuracy`."""
    fits = (
        point_fpca(**simulate(seed, arguments.side), components=2, integration="mode", workers=1, progress=False)
        for seed in range(arguments.replicates)
    )
    table = pd.concat(
        pd.DataFrame({"composite": fit.hyper["mean"], "latent": fit.posterior_hyper["q0.5"]}) for fit in fits
    )
    truth = {f"eigenvalue[{k}]": x for k, x in EIGENVALUES.items()} | {f"score.range[{k}]": RANGE for k in (1, 2)}
    table[table.index.str.startswith("score.sd")] **= 2
    table.index = keys = table.index.str.replace("score.sd", "eigenvalue")
    errors = (table.div(keys.map(truth).to_numpy(), axis=0) - 1).abs()
    show(f"Medians in {arguments.replicates} patterns (the truth: 2 and 1, and 0.2)", table.groupby(keys).median())
    show("Median absolute relative errors", errors.groupby(keys).median())
    show("Share in which the latent estimate is closer", (errors["latent"] < errors["composite"]).groupby(keys).mean())


def poisson(arguments: argparse.Namespace) -> None:
    """Count the homogeneous Poisson patterns that get a component. They expect the paper's 1,661 events."""
    level, rows = np.log(1661 / arguments.side**2), []
    for seed in range(arguments.replicates):
        data = simulate(seed, arguments.side, level, clustered=False)
        chosen, forced = (point_fpca(**data, components=count).eigenvalues for count in (None, 1))
        rows.append({"components": len(chosen), "their variance": chosen.sum(), "a forced eigenvalue": forced.sum()})
    table = pd.DataFrame(rows)
    print(f"{(table['components'] > 0).sum()} of {len(table)} patterns get a component (target: none, or negligible)")
    show("Over the patterns", table.agg(["median", "max"]).T)


def thinned(side: float, count: int) -> dict[str, Any]:
    """Return a pattern of the paper's model with exactly `count` events, kept at random from a denser one."""
    data = simulate(0, side, level=4.0)
    return data | {"events": data["events"].sample(count, random_state=0)}


def seconds(data: dict[str, Any], repeats: int) -> float:
    """Return the median time of a fit with automatic tuning."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        point_fpca(**data)
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def speed(arguments: argparse.Namespace) -> None:
    """Time the paper's 8,230 events with tuning and score maps, and ten times as many on ten times the area."""
    data = thinned(arguments.side, REGISTRY)
    start = time.perf_counter()
    fit = point_fpca(**data, workers=arguments.workers, progress=False)
    blocks, count = fit.score_sds.shape
    print(f"{REGISTRY:,} events, {count} maps of {blocks:,} blocks: {time.perf_counter() - start:.1f} s (target: 30 s)")
    few, many = seconds(data, 3), seconds(thinned(arguments.side * np.sqrt(10), 10 * REGISTRY), 1)
    print(f"Without maps: {few:.2f} s, and {many:.2f} s for ten times the events, area and covariate pixels")
    print(f"That is {many / few:.1f} times as long (target: 15).")


if __name__ == "__main__":
    sizes = {accuracy: (2.0, 200), large: (6.0, 12), weaker: (2.0, 200), latent: (2.0, 15), poisson: (2.0, 40)}
    commands = {
        study: {"side": (side, "of the square window"), "replicates": (replicates, "patterns")}
        for study, (side, replicates) in sizes.items()
    }
    commands[accuracy]["first"], commands[large]["first"] = (HELD_OUT, "seed"), (0, "seed")
    commands[speed] = {"side": (4.0, "of the square window"), "workers": (1, "for the maps")}
    run = read_command(__doc__, commands)
    warnings.simplefilter("ignore", InlapyWarning)  # every fit counts, whatever its doubts
    run()
