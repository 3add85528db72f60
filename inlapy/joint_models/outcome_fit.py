"""One outcome's view of a joint fit."""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from inlapy.inference.posterior import Posterior
from inlapy.joint_models.draws import OutcomeDraws
from inlapy.joint_models.specification import OutcomeSpecification
from inlapy.likelihoods.gaussian import Gaussian
from inlapy.model.parameters import Hyperparameters
from inlapy.results import marginals
from inlapy.results.draws import Draws
from inlapy.results.fit import Fit
from inlapy.results.marginal import Marginal
from inlapy.results.report import Report
from inlapy.results.summary import overview, sections


class OutcomeFit(Fit):
    """The posterior of one outcome given the data of all, under the names that its own formula has.

    A copy is a term like any other here, with its scale included. `log_evidence` is that of the joint model.
    It has the members of `Fit` and no others, and `refit` and `save` raise an error.
    """

    _specification: OutcomeSpecification

    def __init__(self, specification: OutcomeSpecification, posterior: Posterior) -> None:
        super().__init__(specification, posterior)
        self._all_hyper = self.hyper
        self.hyper = specification.own_parameters(self.hyper)

    def sample(self, n: int, seed: Any = None, *, data: Any = None) -> Draws:
        query, index = self._rows(data, ())
        predictive = partial(self._predictive, data)
        return OutcomeDraws(self._specification, query, index, predictive, n, np.random.default_rng(seed))

    def marginal(self, name: str, label: Any = None) -> Marginal:
        specification = self._specification
        name = next((joint for joint, own in specification.parameter_names.items() if own == name), name)
        if label is None and name in self._all_hyper.index:
            k = self._all_hyper.index.get_loc(name)
            return marginals.of_hyperparameter(specification.hyperparameters, self._posterior.integral, k)
        return super().marginal(name, label)

    def _report(self) -> Report:
        posterior, names, whole = self._posterior, self._specification.parameter_names, self._specification
        own = copy.copy(whole)
        own.hyperparameters = Hyperparameters()
        own.hyperparameters += [replace(x, name=names[x.name]) for x in whole.hyperparameters if x.name in names]
        own.hyperparameters.held = {names[k]: value for k, value in whole.hyperparameters.held.items() if k in names}
        tables = sections(self, own)
        for name, use in whole.predictor.uses.items():
            if use.link is not None:
                tables[-1][1].loc[name, ""] = f"copy of {use.term} at {', '.join(use.link.columns.values())}"

        # The integrated term is one of the joint field, which `overview` does not know.
        plain = replace(posterior, approximation=posterior.settings.approximation(posterior.model))
        facts = {"Outcome": f"{whole.outcome}, given all of {', '.join(whole.predictor.whole.uses)}"}
        facts |= overview(self, whole, plain)
        if not all(_is_exact(block.likelihood) for block, _ in posterior.model.observations.blocks):
            skewed = posterior.settings.strategy != "gaussian"
            method = "simplified Laplace" if skewed else "Gaussian approximation"
            facts["Method"] = facts["Method"].replace("exact Gaussian marginals", method)
        if posterior.integrated_block is not None:
            facts["Method"] += f", with quadrature over {whole.predictor.whole.terms[posterior.integrated_block].name}"
        return Report(facts, tables, self.warnings)


def _is_exact(likelihood: object) -> bool:
    return isinstance(likelihood, Gaussian) and likelihood.link.name == "identity"
