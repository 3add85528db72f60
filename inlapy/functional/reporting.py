"""What the tables and summaries of the two kinds of functional PCA share."""

import pandas as pd

from inlapy.results.tables import COLUMNS


def estimate_table(estimates: pd.Series) -> pd.DataFrame:
    """Return the table of estimates whose uncertainty is unknown."""
    return estimates.to_frame("mean").reindex(columns=COLUMNS)
