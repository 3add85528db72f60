"""What the summary of a joint fit says: those of its outcomes, merged under the joint names."""

from collections.abc import Mapping, Sequence

import pandas as pd

from inlapy.joint_models.outcome_fit import OutcomeFit
from inlapy.results.report import Report, Section


def joint_report(outcomes: Mapping[str, OutcomeFit], warnings: Sequence[str]) -> Report:
    """Return each outcome's facts and coefficients, and one table each of hyperparameters and of latent terms."""
    facts: dict[str, str] = {}
    fixed: list[Section] = []
    merged: dict[str, list[pd.DataFrame]] = {"Hyperparameters": [], "Latent terms": []}
    for number, (outcome, view) in enumerate(outcomes.items(), 1):
        report, specification = view._report(), view._specification
        own = report.facts
        facts[f"Outcome {number}"] = f"{outcome}: {own['Formula']} ({own['Family']}; {own['Rows']})"
        parameters = {name: joint for joint, name in specification.parameter_names.items()}
        for title, table, note in report.sections:
            if title in merged:
                merged[title].append(
                    table.rename(parameters if title == "Hyperparameters" else specification.joint_name)
                )
            else:
                fixed.append((f"{title} of {outcome}", table.rename(specification.qualified), note))
    tables = {title: pd.concat(parts) for title, parts in merged.items() if parts}
    shared = [(title, table[~table.index.duplicated()], "") for title, table in tables.items()]
    return Report(facts | {key: own[key] for key in ("Method", "Evidence")}, [*fixed, *shared], warnings)
