"""Multilevel functional PCA after Staicu et al. (2010), on curves simulated from their model (3.3)."""

import time
from itertools import product

import numpy as np
import pandas as pd
from command_line import peak_gigabytes, read_command

from inlapy.functional import multilevel_fpca

EIGENVALUES = {"subject": np.array([1.0, 0.4]), "unit": np.array([0.6, 0.2])}
EIGENFUNCTIONS = {
    "subject": lambda t: np.c_[np.ones_like(t), np.sqrt(3) * (2 * t - 1)],
    "unit": lambda t: np.sqrt(2) * np.c_[np.sin(2 * np.pi * t), np.cos(2 * np.pi * t)],
}
CORRELATIONS = {
    "monotone": lambda d: (1 + 2.5 * d) * np.exp(-2.5 * d),
    "non-monotone": lambda d: np.exp(-((d / 1.5) ** 2)) * np.cos(2.5 * d),
}
SPATIAL, NOISE, CUTOFF, UNITS = 1.0, 0.09, 3.0, 20
COEFFICIENTS = pd.Series({"Intercept": 1.0, "t": 2.0})  # the diets are alike


def simulate(seed, subjects=12, points=30, correlation="monotone", diets=2):
    """Return the long table of rats with 20 crypts each, at random places along four cutoffs."""
    rng, t = np.random.default_rng(seed), np.linspace(0, 1, points)
    places = rng.uniform(0, 4 * CUTOFF, (subjects, UNITS))
    covariances = SPATIAL * CORRELATIONS[correlation](np.abs(places[:, :, None] - places[:, None]))
    y = np.linalg.cholesky(covariances + 1e-9 * np.eye(UNITS)) @ rng.normal(size=(subjects, UNITS, 1))
    y = y + rng.normal(COEFFICIENTS["Intercept"] + COEFFICIENTS["t"] * t, np.sqrt(NOISE), (subjects, UNITS, points))
    for level, count in ("subject", 1), ("unit", UNITS):
        y += rng.normal(0, np.sqrt(EIGENVALUES[level]), (subjects, count, 2)) @ EIGENFUNCTIONS[level](t).T
    rat, crypt, cell = np.indices(y.shape).reshape(3, -1)
    diet = np.array(list("abcd"))[rat % diets]
    return pd.DataFrame(
        {"diet": diet, "rat": rat, "crypt": crypt, "x": places[rat, crypt], "t": t[cell], "y": y.ravel()}
    )


def analyze(data, **options):
    return multilevel_fpca("y ~ diet * t", data, "rat", "crypt", "t", "x", CUTOFF, **options)


def show(title, table):
    print(f"\n{title}\n{table.to_string(float_format='{:.3f}'.format)}", flush=True)


def errors(fit, correlation):
    """Return the relative errors of variances, and the root mean square errors of functions."""
    found = {}
    for level, values in EIGENVALUES.items():
        components = [1, 2]  # one that is not found counts as zero
        functions = fit.eigenfunctions[level].reindex(columns=components, fill_value=0.0)
        t = functions.index.to_numpy()
        gaps = [np.trapezoid((functions - sign * EIGENFUNCTIONS[level](t)) ** 2, t, axis=0) for sign in (1, -1)]
        ratios = fit.eigenvalues[level].reindex(components, fill_value=0.0) / values
        for k, ratio, gap in zip(components, ratios, np.minimum(*gaps), strict=True):
            found |= {f"{level} eigenvalue {k}": ratio - 1, f"{level} eigenfunction {k}": np.sqrt(gap)}
    truth = SPATIAL * CORRELATIONS[correlation](fit.covariogram.index.to_numpy())
    return found | {
        "covariogram": np.sqrt(np.mean((fit.covariogram - truth) ** 2)),
        "spatial variance": fit.spatial_variance / SPATIAL - 1,
        "noise variance": fit.noise_variance / NOISE - 1,
    }


def accuracy(arguments):
    """Measure the errors of the covariance at each level, as subjects are added."""
    rows = {}
    for correlation, subjects, seed in product(CORRELATIONS, (12, 50, 200), range(arguments.replicates)):
        fit = analyze(simulate(seed, subjects, correlation=correlation), components=(2, 2), workers=1)
        rows[correlation, subjects, seed] = errors(fit, correlation)
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["correlation", "subjects", "seed"])
    settings, variances = ["correlation", "subjects"], table.filter(regex="eigenvalue|variance")
    title = f"Root mean square errors in {arguments.replicates} data sets: relative for variances, L2 for functions"
    show(title, np.sqrt((table**2).groupby(settings).mean()).T)
    show("Relative biases", variances.groupby(settings).mean().T)


def calibration(arguments):
    """Measure the size of the 5% tests and the coverage of 95% intervals, with two groups whose means are equal."""
    rejected, covered = [], []
    for seed in range(arguments.replicates):
        fit = analyze(simulate(seed, 2 * arguments.subjects), workers=1)
        options = {"n": arguments.draws, "seed": np.random.default_rng([seed, 1]), "progress": False}
        rejected.append({term: fit.test_means(term, **options).p_value <= 0.05 for term in ("diet", "diet:t")})
        intervals = {"bootstrap_means()": fit.bootstrap_means(**options).fixed[["lower", "upper"]]}
        intervals[".fixed"] = fit.fixed[["q0.025", "q0.975"]]
        truth = COEFFICIENTS.reindex(fit.fixed.index, fill_value=0.0)
        covered.append(pd.concat({name: truth.between(*(x[end] for end in x)) for name, x in intervals.items()}))
    print(f"{arguments.replicates} data sets of {arguments.subjects} subjects a group, {arguments.draws} draws each")
    print(f"A rate of 5% or 95% has a standard error of {np.sqrt(0.05 * 0.95 / arguments.replicates):.3f}.")
    show("Rejections (target: 0.03 to 0.08)", pd.DataFrame(rejected).mean())
    show("Coverage", pd.DataFrame(covered).mean().unstack(0))


def tables(data):
    """Fit, and read the tables that need the latent Gaussian model."""
    fit = analyze(data)
    return fit, fit.fixed, fit.scores


def seconds(function, argument, repeats):
    """Return the median time of a call."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function(argument)
        times.append(time.perf_counter() - start)
    return np.median(times)


def speed(arguments):
    """Time the paper's size (12 rats on four diets, 20 crypts, 30 cells), its bootstrap, and more subjects."""
    data = simulate(0, diets=4)
    tables(data)  # compiles or loads the kernels
    print(f"12 subjects: {seconds(analyze, data, 9):.3f} s for the covariance")
    print(f"12 subjects: {seconds(tables, data, 9):.3f} s with .fixed and .scores (target: 0.25 s)")
    print(f"10,000 bootstrap replicates: {seconds(analyze(data).bootstrap_means, 10_000, 1):.2f} s (target: 60 s)")
    few, many = (seconds(tables, simulate(0, subjects, diets=4), 3) for subjects in (50, 500))
    print(f"50 and 500 subjects: {few:.2f} s and {many:.2f} s, or {many / few:.1f} times as long (target: 12)")


def memory(arguments):
    """Measure the peak memory for 12 subjects with 20 long curves each, with the scores and the summary."""
    data = simulate(0, points=arguments.points, diets=4)
    start = time.perf_counter()
    print(tables(data)[0])
    print(f"\n{len(data):,} values: {time.perf_counter() - start:.1f} s, peak memory {peak_gigabytes():.2f} GB")
    print("target: 2 GB for curves of 5,000 points")


if __name__ == "__main__":
    commands = {
        accuracy: {"replicates": (30, "data sets")},
        calibration: {
            "replicates": (500, "data sets"),
            "subjects": (10, "in each group"),
            "draws": (199, "of the bootstrap"),
        },
        speed: {},
        memory: {"points": (5000, "in each curve")},
    }
    read_command(__doc__, commands)()
