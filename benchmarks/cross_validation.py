"""How close `cross_validate` is to refitting without each group: python benchmarks/cross_validation.py"""

import warnings

import numpy as np
import pandas as pd
from scipy import special, stats

import inlapy
from inlapy.priors import Normal, pc

ROWS, SIDE = 144, 12
CONTEXT = {"graph": inlapy.Graph.lattice(SIDE, SIDE)}
LEVELS = (np.arange(2000) + 0.5) / 2000
SD = "sd=pc(2, 0.01)"

# The family, the trials, the term, and the groups.
MODELS = {
    "Gaussian, a subject out": ("gaussian", None, f"iid(subject, {SD})", {"by": "subject"}),
    "Poisson, a subject out": ("poisson", None, f"iid(subject, {SD})", {"by": "subject"}),
    "Binary, a subject out": ("binomial", 1, f"iid(subject, {SD})", {"by": "subject"}),
    "Poisson ar1, 3 steps each way": ("poisson", None, f"ar1(t, {SD})", {"by": "t", "within": 3}),
    "Binomial ar1, automatic": ("binomial", 5, f"ar1(t, {SD})", {}),
    "Poisson bym2, neighbours": ("poisson", None, f"bym2(t, graph=graph, {SD})", {"by": "t", **CONTEXT}),
    "Binomial besag, four folds": ("binomial", 5, f"besag(t, graph=graph, {SD})", {"by": np.arange(ROWS) * 7 % 11 % 4}),
}


def simulate(family, trials, term, rng):
    t = np.arange(ROWS)
    data = pd.DataFrame({"t": t, "subject": t // 6, "x": rng.normal(size=ROWS)})
    if term.startswith("iid"):
        effect = rng.normal(size=ROWS)[data.subject]
    else:
        effect = np.sin(t / 5) if term.startswith("ar1") else np.sin(t // SIDE / 2) * np.cos(t % SIDE / 3) * 1.5
    return data.assign(y=1.0 * distribution(family, trials, 0.3 * data.x + effect, 0.5).rvs(random_state=rng))


def distribution(family, trials, eta, sd):
    if family == "gaussian":
        return stats.norm(eta, sd)
    return stats.poisson(np.exp(eta)) if family == "poisson" else stats.binom(trials, special.expit(eta))


def errors(family, trials, term, groups):
    data = simulate(family, trials, term, np.random.default_rng(1))
    likelihood = inlapy.family(family, **({"sd": pc(2, 0.01)} if family == "gaussian" else {}))

    def without(rows):
        kept = data.assign(y=data.y.mask(data.index.isin(rows)))
        return inlapy.fit(f"y ~ x + {term}", kept, likelihood, trials=trials, fixed_prior=Normal(0, 3), context=CONTEXT)

    result, refits, exact = inlapy.cross_validate(without([]), **groups), {}, []
    for row, y in data.y.items():
        group = tuple(result.group(row))
        refit = refits[group] = refits.get(group) or without(group)
        if family == "gaussian":
            score = without(set(group) - {row}).log_evidence - refit.log_evidence
        else:
            score = np.log(distribution(family, trials, refit.marginal("predictor", row).ppf(LEVELS), 0).pmf(y).mean())
        exact.append([score, *refit.predictor.loc[row, ["mean", "sd"]]])
    found, (score, mean, sd) = result.pointwise, np.transpose(exact)
    return {
        "total": result.totals.lgo,
        "refits": -2 * score.sum(),
        "rms row": np.sqrt(((found.lgo - score) ** 2).mean()),
        "worst row": (found.lgo - score).abs().max(),
        "worst mean": ((found["mean"] - mean) / sd).abs().max(),
        "worst sd": (found.sd / sd - 1).abs().max(),
        "flagged": found.unreliable.sum(),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", inlapy.InlapyWarning)
    print(pd.DataFrame({name: errors(*model) for name, model in MODELS.items()}).T.round(3).to_string())
