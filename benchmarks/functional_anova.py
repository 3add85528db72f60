"""Functional ANOVA after Yue, Bolin, Rue and Wang (2019): their simulation, their solar design, and three factors."""

import io
import shutil
import subprocess
import tempfile
import time
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from command_line import peak_gigabytes, read_command
from scipy.special import expit

import inlapy
from inlapy.functional import long_form

R_SCRIPT = Path(__file__).with_suffix(".R")


def true_curves():
    x = np.linspace(0, 6, 100)
    return pd.DataFrame({"x": x, "mu": np.sin(x), "alpha": np.sin(2 * x) / 2})


def true_surfaces():
    grid = pd.DataFrame(product(np.linspace(0, 1, 40), repeat=2), columns=["x", "z"])

    def bump(height, x, z):
        return height / (np.pi * 0.3 * 0.4) * np.exp(-(((grid.x - x) / 0.3) ** 2) - ((grid.z - z) / 0.4) ** 2)

    return grid.assign(mu=bump(0.75, 0.2, 0.3) + bump(0.45, 0.7, 0.8), alpha=bump(0.75, 0.5, 0.5))


SCENARIOS = {"curves": (true_curves, "rw2(x)", 100), "surfaces": (true_surfaces, "rw2d(x, z)", 10)}


def simulate(truth, count, family, rng):
    """Return `count` functions at each of two levels."""
    data = pd.concat([truth.assign(A=level, sign=sign) for level, sign in (("a", 1), ("b", -1))] * count)
    predictor = data.mu + data.sign * data.alpha
    return data.assign(y=rng.normal(predictor, 0.5) if family == "gaussian" else rng.binomial(1, expit(predictor)))


def with_inlapy(data, truth, term, family):
    """Return the two estimated functions, and the seconds that the fit and their tables took."""
    start = time.perf_counter()
    fit = inlapy.fit(f"y ~ C(A, Sum) * {term}", data, family)
    mu = fit.effect(f"Intercept + {term}", at=truth).table["mean"]
    alpha = fit.effect(f"A:{term}", at=truth.assign(A="a")).table["mean"]
    return pd.DataFrame({"mu": mu, "alpha": alpha, "seconds": time.perf_counter() - start})


def with_mgcv(data, truth, term, family):
    """Return the same from mgcv, whose time leaves out starting R and reading the data."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.csv"
        data.to_csv(path, index=False)
        done = subprocess.run(["Rscript", R_SCRIPT, path, family, str(len(truth))], capture_output=True, check=True)
    return pd.read_csv(io.BytesIO(done.stdout))


def has_mgcv():
    command = ["Rscript", "-e", "library(mgcv)"]
    return shutil.which("Rscript") and subprocess.run(command, capture_output=True).returncode == 0


def simulation(arguments):
    """Compare errors and times with mgcv, on curves and surfaces with normal and binary responses."""
    methods = {"inlapy": with_inlapy} | ({"mgcv": with_mgcv} if has_mgcv() else {})
    if "mgcv" not in methods:
        print("Rscript does not find mgcv, so inlapy runs alone.")
    for scenario, family in product(SCENARIOS, ("gaussian", "binomial")):
        make, term, count = SCENARIOS[scenario]
        truth, rows = make(), []
        for replicate in range(arguments.replicates):
            data = simulate(truth, count, family, np.random.default_rng(replicate))
            for name, method in methods.items():
                found = method(data, truth, term, family)
                errors = {f"MSE of {key}": np.mean((found[key] - truth[key]) ** 2) for key in ("mu", "alpha")}
                rows.append({"method": name, **errors, "seconds": found.seconds[0]})
        means = pd.DataFrame(rows).groupby("method").mean()
        print(f"\n{scenario}, {family}: means of {arguments.replicates} replicates")
        print(means.to_string(float_format="{:.3g}".format, index_names=False), flush=True)


def random_field(places, width, rng, waves=200):
    """Return a smooth field of unit variance on the sphere, as a sum of plane waves."""
    lon, lat = np.radians(places.lon.to_numpy()), np.radians(places.lat.to_numpy())
    points = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    terms = (np.cos(points @ rng.normal(0, 1 / width, 3) + rng.uniform(0, 2 * np.pi)) for _ in range(waves))
    return np.sqrt(2 / waves) * sum(terms)


def solar(arguments):
    """Fit 12 months at 64,800 places, with four fields on the sphere and four curves in latitude."""
    rng = np.random.default_rng(0)
    places = pd.DataFrame(product(range(-180, 180), range(-90, 90)), columns=["lon", "lat"])
    baseline, tilts = random_field(places, 0.2, rng), {"autumn": 0, "winter": -23, "spring": 0, "summer": 23}
    months = []
    for season, tilt in tilts.items():
        clouds = 0 if season == "autumn" else 0.4 * random_field(places, 0.2, rng)
        mean = 2 + 4 * np.cos(np.radians(places.lat - tilt)) + baseline + clouds
        months += [places.assign(season=season, y=rng.normal(mean, 0.7)) for _ in range(3)]
    data = pd.concat(months).astype({"season": pd.CategoricalDtype(list(tilts))})
    mesh = inlapy.Mesh.sphere(arguments.subdivisions)

    start = time.perf_counter()
    fit = inlapy.fit("y ~ season * matern(lon, lat, mesh=mesh) + season:rw2(lat)", data, context={"mesh": mesh})
    fitted = time.perf_counter()
    print(fit.hyper)
    print(f"fitting {len(data):,} rows on {len(mesh.vertices):,} vertices: {fitted - start:.0f} s", flush=True)
    found = fit.effect("season:matern(lon, lat)").select(season="winter").excursions(0, side="!=", level=0.95)
    end = time.perf_counter()
    print(f"winter's contour-avoiding set, of {found['set'].sum():,} vertices: {end - fitted:.0f} s")
    print(f"in all: {end - start:.0f} s (target 300 s), peak memory {peak_gigabytes():.2f} GB (target 4 GB)")


def three_way(arguments):
    """Fit three factors with 15 hyperparameters: the noise, two smooth sds, and six pairs of sd and range."""
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 100)
    design = pd.DataFrame(product("abc", "uvw", "pq", range(5)), columns=["A", "B", "D", "replicate"])
    curves = np.sin(2 * np.pi * t) + rng.normal(0, 0.5, (len(design), len(t)))
    for factors in ("A", "B", "D", "AB", "AD", "BD", "ABD"):
        cell = design.groupby(list(factors)).ngroup().to_numpy()
        frequency, phase = rng.uniform(3, 15, (cell.max() + 1, 1)), rng.uniform(0, 2 * np.pi, (cell.max() + 1, 1))
        curves += 0.5 / len(factors) * np.sin(frequency * t + phase)[cell]
    data = long_form(curves, design, positions=t)
    formula = "y ~ A * B * D + matern(t) + (A + B + D + A:B + A:D):matern(t) + (B:D + A:B:D):rw2(t)"
    formula = formula.replace("A", "C(A, Sum)").replace("B", "C(B, Sum)").replace("D", "C(D, Sum)")
    start = time.perf_counter()
    fit = inlapy.fit(formula, data)
    print(fit.hyper)
    print(f"{len(fit.hyper)} hyperparameters, {len(data):,} rows: {time.perf_counter() - start:.1f} s (target 30 s)")


if __name__ == "__main__":
    commands = {
        simulation: {"replicates": (10, "data sets a scenario; the paper has 500")},
        solar: {"subdivisions": (5, "of the sphere's mesh")},
        three_way: {},
    }
    run = read_command(__doc__, commands)
    inlapy.fit("y ~ rw2(t)", {"t": np.arange(20), "y": np.arange(20) % 3}, "poisson")  # compiles or loads the kernels
    run()
