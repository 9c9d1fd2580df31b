"""Which of several values for one step wins, whether they come from files, replies, names, sources or calls.

A value beats an empty reading, and a whole reading a partial one. Of equals, the later wins: the later file, reply,
source or pull. The macro `merit` says the same of stored rows.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd


def winners(rows: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """A row for each key, from rows that are given from first to last. Each variable is decided by itself."""
    is_contested = rows.duplicated(list(keys), keep=False).to_numpy()
    if not is_contested.any():
        return rows
    contested = rows[is_contested]
    if "partial" in contested:
        has_value = contested.drop(columns=[*keys, "partial"]).notna().any(axis=1)
        contested = contested.iloc[np.lexsort((~contested["partial"].to_numpy(bool), has_value))]
    best = contested.groupby(list(keys), dropna=False, as_index=False).last()
    return pd.concat([rows[~is_contested], best.astype(rows.dtypes)], ignore_index=True)
