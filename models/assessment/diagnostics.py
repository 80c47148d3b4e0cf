"""Diagnostics that apply to any assessment model: runs test, Mohn's rho and hindcast MASE."""

import math

import numpy as np
import polars as pl
from scipy.special import ndtr

from models.arrays import Float

RUNS_TEST_LEVEL = 0.05
NAIVE_ERROR_FLOOR = 0.1
# Those that a retrospective follows, as far as its model has them.
PEELED_QUANTITIES = ("ssb", "biomass", "recruitment", "b_over_bmsy", "f", "f_over_fmsy")


def runs_test(residuals: Float[np.ndarray, "year"]) -> dict[str, float | bool | None]:
    """Returns the one-sided Wald-Wolfowitz test for too few runs of sign.

    With n residuals, of which n1 are positive and n2 negative, the number of runs is nearly normal:

        mean = 1 + 2 n1 n2 / n
        variance = 2 n1 n2 (2 n1 n2 - n) / (n^2 (n - 1))
    """
    positive = residuals[residuals != 0] > 0
    n = positive.size
    above = int(positive.sum())
    runs = 1 + int((positive[1:] != positive[:-1]).sum()) if n else 0
    pairs = 2 * above * (n - above)
    expected = 1 + pairs / max(n, 1)
    if n < 3:
        p_value = None
    elif not pairs:  # One sign throughout: its chance for a fair coin.
        p_value = 0.5 ** (n - 1)
    else:
        variance = pairs * (pairs - n) / (n**2 * (n - 1))
        p_value = float(ndtr((runs - expected) / math.sqrt(variance)))
    return {
        "n": n,
        "runs": runs,
        "expected_runs": expected,
        "p_value": p_value,
        "passed": None if p_value is None else p_value >= RUNS_TEST_LEVEL,
    }


def mohns_rho(retrospective: pl.DataFrame) -> pl.DataFrame:
    """Returns Mohn's rho of each quantity. Peel 0 is the full fit.

    rho = mean over peels of (peel - full) / full, in the peel's last year
    """
    full = retrospective.filter(peel=0).select("quantity", "year", full="estimate")
    return (
        retrospective.filter(pl.col("peel") > 0, pl.col("year") == pl.col("last_year"))
        .join(full.filter(pl.col("full") > 0), on=["quantity", "year"])
        .group_by("quantity")
        .agg(rho=(pl.col("estimate") / pl.col("full") - 1).sort().mean(), peels=pl.len())
        .sort("quantity")
    )


def mase(hindcasts: pl.DataFrame) -> pl.DataFrame:
    """Returns each series' mean absolute scaled error. The naive forecast is its last value.

        MASE = mean |log(predicted / observed)| / mean |log(naive / observed)|

    A last row, with no series, covers all series together.
    """
    error = (pl.col("predicted") / pl.col("observed")).log().abs()
    naive = (pl.col("naive") / pl.col("observed")).log().abs()
    scores = {
        "n": pl.len(),
        "mean_error": error.mean(),
        "mean_naive_error": naive.mean(),
        "mase": pl.when(naive.mean() > 0).then(error.mean() / naive.mean()),
        "mase_floored": error.mean() / naive.clip(NAIVE_ERROR_FLOOR).mean(),
    }
    by_series = hindcasts.group_by("series", maintain_order=True).agg(**scores)
    return pl.concat([by_series, hindcasts.select(**scores)], how="diagonal")
