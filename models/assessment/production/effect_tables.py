"""The estimated effects of series on a stock under the production model, as tables."""

import numpy as np
import polars as pl
from scipy.stats import norm

from models import summaries
from models.arrays import Float
from models.assessment.production.posterior import StockDraws
from models.assessment.production.settings import ProductionSettings
from models.management.variability import Effect


def _yearly_multipliers(effect: Effect, level: float) -> pl.DataFrame:
    first, last = effect.fitted_years
    years = [year for year in sorted(effect.values) if first <= year <= last]
    standardised = np.array([effect.values[year] for year in years])
    return pl.DataFrame(
        {
            "effect": effect.name,
            "year": years,
            "value": effect.mean + effect.sd * standardised,
            "standardised": standardised,
            **summaries.describe(np.exp(np.outer(effect.coefficient, standardised)), level),
        }
    )


def effect_tables(stock: StockDraws, settings: ProductionSettings) -> dict[str, pl.DataFrame]:
    """Returns each coefficient, and the multiplier that it gives in each year of the catch."""
    if not stock.effects:
        return {}
    rows = []
    for effect in stock.effects:
        stated = settings.effects[effect.name]
        summary = summaries.describe(effect.coefficient, settings.interval)
        is_estimated = stated.coefficient is None
        rows.append(
            {
                "effect": effect.name,
                "source": stated.source,
                "acts_on": stated.on,
                "series_mean": effect.mean,
                "series_sd": effect.sd,
                "p_positive": float((effect.coefficient > 0).mean()) if is_estimated else None,
                **{key: float(value) for key, value in summary.items()},
            }
        )
    by_year = [_yearly_multipliers(effect, settings.interval) for effect in stock.effects]
    return {
        "effects": pl.DataFrame(rows, schema_overrides={"p_positive": pl.Float64}),
        "effect_series": pl.concat(by_year),
    }


def prior_and_posterior(
    name: str, prior_sd: float, draws: Float[np.ndarray, "chain draw"], level: float
) -> dict[str, object]:
    """Returns a coefficient's row of the table of priors. It is a log already, so widths are."""
    posterior = summaries.describe(draws.ravel(), level)
    reach = prior_sd * norm.ppf((1 + level) / 2)
    return {
        "parameter": name,
        "prior": f"normal(mean=0, sd={prior_sd:.6g})",
        **{key: float(posterior[key]) for key in ("level", "estimate", "lower", "upper")},
        "prior_median": 0.0,
        "prior_lower": -reach,
        "prior_upper": reach,
        "width_ratio": float((posterior["upper"] - posterior["lower"]) / (2 * reach)),
    }
