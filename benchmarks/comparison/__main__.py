"""Time six models with inlapy, R-INLA and NUTS under the same priors, and measure how far their posteriors differ."""

import argparse
import os
import platform
import time
from functools import partial
from importlib.metadata import version

import numpy as np
import pandas as pd

from . import rinla
from .models import COMPARED_ROWS, MODELS, QUANTILES, Result, Unavailable, stack

RIVALS = {"rinla": "R-INLA", "nuts": "NUTS"}
LEGEND = f"""
Seconds: for inlapy the best warm fit with all its tables, and for R-INLA the best warm call of inla(), each given its
graph or mesh. For NUTS, one run of warm-up and sampling, without compiling. Ratio is the time over inlapy's.
Errors: the distance of the 2.5%, 50% and 97.5% quantiles from those of NUTS, in posterior sds. It is the largest over
the fixed effects, the largest over the hyperparameters, and the root mean square over the predictors of up to
{COMPARED_ROWS} rows. The row of NUTS holds its own Monte Carlo standard errors, summarised alike: an error under about
twice that is noise."""


def available_cores():
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def with_inlapy(model, repeats):
    seconds = []
    for _ in range(1 + repeats):  # the first fit compiles or loads the kernels
        start = time.perf_counter()
        fit = model.fit()
        fixed, hyper, predictor, _ = fit.fixed, fit.hyper, fit.predictor, list(fit.random.values())
        seconds.append(time.perf_counter() - start)
    return Result(stack(fixed, hyper, predictor.iloc[model.rows]), min(seconds[1:]))


def find_rivals(arguments):
    """Return a function of a model's name and the model for each rival that is asked for and installed."""
    found = {}
    for rival in dict.fromkeys(arguments.rivals):
        try:
            if rival == "rinla":
                print(f"R-INLA {rinla.version()}, with its default approximations")
                run = partial(rinla.run, repeats=arguments.repeats, cores=available_cores())
            else:
                from . import nuts

                settings = {key: getattr(arguments, key) for key in ("chains", "warmup", "draws", "seed")}
                plan = "{chains} parallel chains of {warmup:,} + {draws:,} iterations".format(**settings)
                print(f"{nuts.start(arguments.chains)}: {plan}")
                run = partial(nuts.run, **settings)
            found[RIVALS[rival]] = run
        except Unavailable as reason:
            print(f"{RIVALS[rival]} is left out: {reason}.")
    return found


def errors(result, truth):
    gaps = result.standard_errors
    if gaps is None:
        gaps = result.posterior.loc[truth.index, list(QUANTILES)] - truth[list(QUANTILES)]
    gaps = gaps.abs().div(truth["sd"], axis=0)
    fixed, hyper, predictor = (gaps.loc[table].to_numpy() for table in ("fixed", "hyper", "predictor"))
    return {"fixed": fixed.max(), "hyper": hyper.max(), "predictor": np.sqrt((predictor**2).mean())}


def compare(results):
    """Return the times of each method, and the errors if NUTS is among them."""
    rows = {}
    for method, result in results.items():
        rows[method] = {"seconds": result.seconds}
        if "NUTS" in results:
            rows[method] |= errors(result, results["NUTS"].posterior)
        if result.program_seconds is not None:
            rows[f"{method}'s C program"] = {"seconds": result.program_seconds}
    table = pd.DataFrame(list(rows.values()), index=list(rows))
    table.insert(1, "ratio", table.seconds / table.seconds["inlapy"])
    return table


def main(arguments):
    print(f"inlapy {version('inlapy')}, Python {platform.python_version()}, {available_cores()} cores")
    rivals, tables = find_rivals(arguments), {}
    print(LEGEND)
    for name in arguments.models:
        try:
            model = MODELS[name]()
        except Unavailable as reason:
            print(f"\n{name} is left out: {reason}.")
            continue
        print(f"\n{name}: {MODELS[name].__doc__}\n{model.formula}", flush=True)
        results = {"inlapy": with_inlapy(model, arguments.repeats)}
        results |= {rival: run(name, model) for rival, run in rivals.items()}
        tables[name] = compare(results)
        print(tables[name].to_string(float_format="{:.3f}".format, formatters={"ratio": "{:,.1f}".format}, na_rep=""))
        for method, result in results.items():
            if result.note:
                print(f"{method}: {result.note}", flush=True)
    if arguments.csv and tables:
        pd.concat(tables, names=["model", "method"]).to_csv(arguments.csv)


def at_least(least):
    def integer(text):
        if int(text) < least:
            raise argparse.ArgumentTypeError(f"must be at least {least}")
        return int(text)

    return integer


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.comparison", description=__doc__)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS), help="all unless given")
    parser.add_argument("--rivals", nargs="*", choices=RIVALS, default=list(RIVALS), help="none if left empty")
    parser.add_argument("--repeats", type=at_least(1), default=3, help="timed fits of inlapy and of R-INLA")
    parser.add_argument("--chains", type=at_least(1), default=2, help="of NUTS, run in parallel")
    parser.add_argument("--warmup", type=at_least(1), default=1000, help="iterations a chain")
    parser.add_argument("--draws", type=at_least(100), default=5000, help="kept iterations a chain")
    parser.add_argument("--seed", type=int, default=0, help="of NUTS")
    parser.add_argument("--csv", help="also write the figures to this file")
    main(parser.parse_args())
