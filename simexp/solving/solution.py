"""What `solve` found, as a frame."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd
import pyarrow as pa

from simexp.store.manifest import Solution
from simexp.store.segments import factor_table
from simexp.summary.table import as_texts, summary_name

_NUMBERS = ("value", "conf_low", "conf_high")


def solution_frame(solutions: Sequence[Solution]) -> pd.DataFrame:
    own = pd.DataFrame(list(solutions), columns=["method", *_NUMBERS, "note"])
    own = own.astype(dict.fromkeys(_NUMBERS, float))
    own["note"] = as_texts(own["note"])
    factors = pa.table(factor_table([solution["factors"] for solution in solutions])).to_pandas()
    return pd.concat([factors.rename(columns=summary_name), own], axis=1)
