"""Functional CAR regression after Zhang et al. (2015): their simulation, their copy-number size, many covariates."""

import time
from itertools import product

import numpy as np
import pandas as pd
from command_line import peak_gigabytes, read_command

import inlapy
from inlapy.functional import Wavelet, fcar
from inlapy.functional.bases.base import build_transform

ERRORS = ("nonseparable", "separable", "independent")
SETTINGS = ("heteroscedastic", "homoscedastic", "uncorrelated")
LAYOUTS = {"contiguous": np.arange(40) // 10, "interleaved": np.arange(40) % 4}
HAAR = Wavelet("haar", levels=10)
GRADES = ("normal", "low", "high")
PLAQUES = {"monotone": (0.2, 0.4, 0.6), "non-monotone": (0.4, 0.6, 0.2), "flat": (0.4, 0.4, 0.4)}
SITES = 33_906


def transform_of(basis, length):
    return build_transform(basis, np.ones((1, length)), [np.arange(length)])


def car_noise(graph, rho, sd, rng):
    """Return a column for each `rho` and `sd`, with the precision (D - rho W) / sd^2."""
    neighbors = graph.adjacency.toarray()
    root = np.sqrt(neighbors.sum(axis=1))
    values, vectors = np.linalg.eigh(neighbors / np.outer(root, root))
    scores = rng.normal(size=(len(graph), len(rho))) / np.sqrt(1 - np.outer(values, rho))
    return sd * (vectors @ scores) / root[:, None]


def show(title, table):
    print(f"\n{title}\n{table.to_string(float_format='{:.3f}'.format)}", flush=True)


def spectra(rng, length=512, peaks=24):
    """Return four strong functions with the same peaks at different heights, and a weak one with a third of them."""
    centers = (np.arange(peaks) + rng.uniform(0.2, 0.8, peaks)) * length / peaks
    shapes = np.exp(-(((np.arange(length) - centers[:, None]) / rng.uniform(1.5, 4, (peaks, 1))) ** 2) / 2)
    strong = rng.lognormal(1.5, 0.5, peaks) * rng.lognormal(0, 0.3, (4, peaks))
    weak = rng.normal(0, 0.3, peaks) * (np.arange(peaks) % 3 == 0)
    return np.vstack([strong, weak]) @ shapes


def error_parameters(setting, transform, truth):
    """Return rho and the sd of each coefficient, and the rho that they induce at each position."""
    squares = transform.synthesize(np.eye(transform.size)) ** 2
    rho = 0.995 * (1 - (squares.argmax(axis=1) / transform.length) ** 2) * (setting != "uncorrelated")
    signal = np.abs(transform.analyze(truth[:4])).mean(axis=0)
    sd = np.ones(transform.size) if setting == "homoscedastic" else 0.1 + 0.2 * np.sqrt(signal)
    return rho, sd, (rho / sd**2) @ squares / (sd**-2 @ squares)


def scores(fit, truth, regions):
    """Yield the error and the coverages of each kind of signal in each region."""
    drawn = fit.sample(2000, seed=0)  # one set serves for all: the tables and `band` would each draw their own
    draws = np.array([drawn[name] for name in [*(f"group[{group}]" for group in "abcd"), "laser"]]).swapaxes(0, 1)
    mean, sd, (lower, upper) = draws.mean(axis=0), draws.std(axis=0), np.quantile(draws, [0.025, 0.975], axis=0)
    reach = np.quantile((np.abs(draws - mean) / sd).max(axis=2), 0.95, axis=0)
    in_band = np.abs(truth - mean) <= reach[:, None] * sd
    for (signal, rows), (region, inside) in product({"strong": slice(4), "weak": slice(4, 5)}.items(), regions.items()):
        yield {
            "signal": signal,
            "rho": region,
            "IMSE": ((mean - truth) ** 2)[rows, inside].sum(axis=1).mean(),
            "pointwise": ((lower <= truth) & (truth <= upper))[rows, inside].mean(),
            "band": in_band[rows, inside].mean(),
            "whole": in_band[rows, inside].all(axis=1).mean(),
        }


def simulation(arguments):
    """Compare errors and coverage on 40 spiky curves of 512 positions along a chain."""
    print("IMSE is the squared error, summed over a region. Pointwise and band are the shares of its positions inside")
    print("the 95% intervals and the 95% simultaneous band. Whole is the share of functions that never leave the band.")
    chain, truth = inlapy.Graph.lattice(1, 40), spectra(np.random.default_rng(2015))
    transform = transform_of(Wavelet(), truth.shape[1])
    for layout, setting in product(arguments.layouts, SETTINGS):
        group = LAYOUTS[layout]
        data = pd.DataFrame({"area": np.arange(40), "group": np.array(list("abcd"))[group]})
        data["laser"] = data.groupby("group").cumcount() % 2 * 2.0 - 1
        mean = truth[group] + np.outer(data.laser, truth[4])
        rho, sd, induced = error_parameters(setting, transform, truth)
        regions = {"high": induced > 0.9, "medium": (induced > 0.5) & (induced <= 0.9), "low": induced <= 0.5}
        regions, rows = {name: inside for name, inside in regions.items() if inside.any()}, []
        for replicate in range(arguments.replicates):
            curves = mean + transform.synthesize(car_noise(chain, rho, sd, np.random.default_rng(replicate)))
            for errors in arguments.errors:
                context = {"Y": curves, "chain": chain}
                fit = fcar("Y ~ 0 + group + laser + car(area, graph=chain)", data, errors=errors, context=context)
                rows += [{"errors": errors} | row for row in scores(fit, truth, regions)]
        sizes = ", ".join(f"{inside.sum()} {name}" for name, inside in regions.items())
        table = pd.DataFrame(rows).groupby(["signal", "rho", "errors"], sort=False).mean()
        order = product(("strong", "weak"), regions, arguments.errors)
        show(
            f"{setting}, {layout} groups: {arguments.replicates} data sets; positions: {sizes}", table.loc[list(order)]
        )


def organ():
    """Return a map of 41 sections, and 33 of them, whose grade rises towards a tumour."""
    first, second = inlapy.Graph.lattice(6, 7).adjacency.toarray()[:41, :41].nonzero()
    graph = inlapy.Graph.from_edges(first, second, nodes=np.arange(41))
    section = np.sort(np.random.default_rng(0).choice(41, 33, replace=False))
    rank = np.hypot(section // 7 - 2.2, section % 7 - 3.1).argsort().argsort()
    return graph, pd.DataFrame({"section": section, "grade": pd.Categorical.from_codes(2 - rank // 11, GRADES)})


def plaque_truth(transform, rng):
    """Return three step functions, with a gain or loss of 20 to 300 sites in every 750."""
    truth, kinds = np.zeros((3, transform.length)), list(PLAQUES.values())
    for k in range(transform.length // 750):
        start, height = 750 * k + rng.integers(450), rng.choice([-1, 1]) * rng.uniform(0.6, 1.5)
        truth[:, start : start + rng.integers(20, 301)] = height * np.array(kinds[k % 3])[:, None]
    return truth


def sparse_truth(transform, rng):
    """Return three functions on the same few wavelets. Those of finer levels are rarer and smaller."""
    level = transform.levels
    active = rng.random(transform.size) < 0.5 * 0.55**level
    values = rng.normal(size=transform.size) + 0.5 * rng.normal(size=(3, transform.size))
    return transform.synthesize(active * values * 8 * 0.8**level)


TRUTHS = {"plaques": plaque_truth, "sparse": sparse_truth}


def monotone_change(b, delta=0.2):
    """The paper's C4: a gain or loss in all grades, beyond `delta` on average, that is monotone in the grade."""
    normal, low, high = (b[f"grade[{grade}]"] for grade in GRADES)
    same_sign = (normal * low > 0) & (low * high > 0)
    return (np.abs(normal + low + high) > 3 * delta) & same_sign & ((low - normal) * (high - low) > 0)


def copy_numbers(kind, length, seed):
    """Return the rows, the context of the formula, and the true functions."""
    (graph, data), transform, rng = organ(), transform_of(HAAR, length), np.random.default_rng(seed)
    truth = TRUTHS[kind](transform, rng)
    noise = car_noise(graph, rng.uniform(0.5, 0.99, length), rng.lognormal(np.log(0.4), 0.25, length), rng)
    curves = truth[data.grade.cat.codes] + transform.synthesize(noise[data.section])
    return data, {"Y": curves, "organ": graph}, truth


def flag(data, context, errors):
    """Return the flags at a rate of 5%, and the seconds that the fit and the flags took."""
    start = time.perf_counter()
    fit = fcar("Y ~ 0 + grade + car(section, graph=organ)", data, HAAR, errors=errors, context=context)
    fitted = time.perf_counter()
    flags = fit.event(monotone_change).flags(0.05).to_numpy()
    return flags, fitted - start, time.perf_counter() - fitted


def size(arguments):
    """Time the fit and the flags of 33 curves of 33,906 positions, or of a multiple of that."""
    data, context, _ = copy_numbers("plaques", SITES * arguments.times, 0)
    flags, fitting, flagging = flag(data, context, "nonseparable")
    print(f"33 x {len(flags):,}: {fitting:.1f} s to fit and {flagging:.1f} s to flag {flags.sum():,} positions")
    print(f"in all: {fitting + flagging:.1f} s, peak memory {peak_gigabytes():.2f} GB")
    print("targets: 30 s and 2 GB for 33,906 positions, and 12 times as long for ten times as many")


def discoveries(arguments):
    """Measure the false discovery rate and the power of flags at 5%, on 33 curves of 33,906 positions."""
    rows = []
    for kind, replicate in product(TRUTHS, range(arguments.replicates)):
        data, context, truth = copy_numbers(kind, SITES, replicate)
        true = monotone_change({f"grade[{grade}]": curve for grade, curve in zip(GRADES, truth, strict=True)})
        for errors in ("nonseparable", "independent"):
            flags = flag(data, context, errors)[0]
            rate, power = (flags & ~true).sum() / max(flags.sum(), 1), flags[true].mean()
            rows.append((kind, errors, replicate, true.sum(), flags.sum(), rate, power))
    table = pd.DataFrame(rows, columns=["truth", "errors", "data set", "true", "flagged", "FDR", "power"])
    table = table.set_index(["truth", "errors", "data set"]).sort_index()
    show("each data set", table)
    show("means", table.groupby(["truth", "errors"]).mean())


def covariates(arguments):
    """Time 20 covariates, of which five matter, on 60 curves of 512 positions."""
    rng, graph, transform = np.random.default_rng(0), inlapy.Graph.lattice(6, 10), transform_of(Wavelet(), 512)
    data = pd.DataFrame(rng.normal(size=(60, 20))).add_prefix("x")
    curves = data.to_numpy()[:, :5] @ spectra(rng) + transform.synthesize(car_noise(graph, np.full(512, 0.9), 1, rng))
    formula = f"Y ~ {' + '.join(data)} + car(area, graph=graph)"
    start = time.perf_counter()
    fit = fcar(formula, data.assign(area=np.arange(60)), context={"Y": curves, "graph": graph})
    fitted = time.perf_counter()
    count = len(fit.fixed.index.unique("effect"))
    print(f"{fitted - start:.1f} s to fit, {time.perf_counter() - fitted:.1f} s for the tables of {count} functions")


if __name__ == "__main__":
    commands = {
        simulation: {
            "replicates": (10, "data sets"),
            "layouts": (list(LAYOUTS), "of the groups"),
            "errors": (list(ERRORS), "the models to compare"),
        },
        size: {"times": (1, "the multiple of 33,906 positions")},
        discoveries: {"replicates": (3, "data sets")},
        covariates: {},
    }
    run = read_command(__doc__, commands)
    flag(*copy_numbers("plaques", 1024, 0)[:2], "nonseparable")  # compiles or loads the kernels
    run()
