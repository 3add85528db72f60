"""What the user asked to fit: the formula, the data, the family and the objects that the formula names."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from inlapy.formula.request import Request
from inlapy.formula.scope import Objects
from inlapy.likelihoods import FAMILIES, Likelihood, family
from inlapy.point_patterns.likelihood import PointProcess
from inlapy.storage.encoding import is_storable
from inlapy.time_to_event.likelihoods import Exponential, Weibull

_BUILT_IN: dict[str, type[Likelihood]] = FAMILIES | {kind.name: kind for kind in (PointProcess, Exponential, Weibull)}


def describe_request(request: Request, choices: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """Return what a file holds of `request`, whose terms have made these `choices` beside those that it gave them."""
    objects = {name: value for name, value in request.objects.items() if is_storable(value)}
    likelihood = request.likelihood
    ours = _BUILT_IN.get(likelihood.name) is type(likelihood)
    return {
        "formula": str(request.formula),
        "table": request.table,
        "index": request.index,
        "objects": objects,
        "by_name": [name for name in request.objects if name not in objects],
        "likelihood": {
            "name": likelihood.name if ours else type(likelihood).__name__,
            "by_name": not ours,
            "link": likelihood.link.name,
            "priors": likelihood.priors,
        },
        "extras": dict(request.extras),
        "fixed_prior": request.fixed_prior,
        "dropped": request.dropped,
        "choices": {text: {**request.choices.get(text, {}), **chosen} for text, chosen in choices.items()},
    }


def saved_by_name(stored: Mapping[str, Any]) -> list[str]:
    """Return the names that `rebuild_request` looks up in its context."""
    likelihood = stored["likelihood"]
    return [str(name) for name in (*stored["by_name"], *([likelihood["name"]] if likelihood["by_name"] else []))]


def rebuild_request(stored: Mapping[str, Any], context: Mapping[str, Any]) -> Request:
    """Undo `describe_request`. Nothing of the formula is evaluated."""
    table, index, likelihood = stored["table"], stored["index"], stored["likelihood"]
    if not (isinstance(table, pd.DataFrame) and isinstance(index, pd.Index) and len(table) == len(index)):
        raise ValueError("its table and its index do not belong together")
    kind = (context if likelihood["by_name"] else _BUILT_IN)[likelihood["name"]]
    return Request(
        formula=stored["formula"],
        table=table.reset_index(drop=True),
        index=index,
        objects=Objects(stored["objects"] | {name: context[name] for name in stored["by_name"]}),
        likelihood=family(kind, likelihood["link"], **likelihood["priors"]),
        extras=dict(stored["extras"]),
        fixed_prior=stored["fixed_prior"],
        dropped=int(stored["dropped"]),
        choices={text: dict(keywords) for text, keywords in stored["choices"].items()},
    )
