"""Fit a model with an installed R-INLA, through `rinla.R`."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from .models import FIXED_SD, QUANTILES, Result, Unavailable, stack

SCRIPT = Path(__file__).resolve().with_suffix(".R")


def version():
    if not shutil.which("Rscript"):
        raise Unavailable("Rscript is not on the PATH")
    command = ["Rscript", "-e", "cat(getNamespaceVersion('INLA'))"]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise Unavailable("Rscript does not find the package INLA, which www.r-inla.org distributes")
    return done.stdout.strip()


def inputs(model):
    """Return the tables that the script reads. Indices count from zero."""
    tables = {"data": model.data}
    if "graph" in model.context:
        tables["edges"] = pd.DataFrame(np.column_stack(model.context["graph"].adjacency.nonzero()))
    if "mesh" in model.context:
        mesh = model.context["mesh"]
        tables |= {"vertices": pd.DataFrame(mesh.vertices), "cells": pd.DataFrame(mesh.cells)}
    return tables


def run(name, model, repeats, cores):
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        for stem, table in inputs(model).items():
            table.to_csv(folder / f"{stem}.csv", index=False)
        command = ["Rscript", SCRIPT, name, str(repeats), str(cores), str(FIXED_SD)]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"R-INLA failed on {name}:\n{done.stdout}{done.stderr}")
        fixed, hyper, predictor, seconds = (
            pd.read_csv(folder / f"{stem}.csv", index_col=0) for stem in ("fixed", "hyper", "predictor", "seconds")
        )
    fixed = fixed.rename(index={"(Intercept)": "Intercept"})
    posterior = stack(fixed, hyper.set_axis(model.hyper), predictor.iloc[model.rows]).set_axis(list(QUANTILES), axis=1)
    return Result(posterior, seconds.whole.min(), program_seconds=seconds.program.min())
