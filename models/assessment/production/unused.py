"""The settings of a production model that change nothing, each with the reason."""

from collections.abc import Iterator, Sequence

from models.assessment.covariates import Covariate
from models.assessment.data import Catch, IndexSeries
from models.assessment.production.settings import MeanCv, ProductionSettings


def production_keys(settings: ProductionSettings) -> dict[str, str]:
    """Returns the reason for each key that the other settings leave with no effect."""
    unused = {}
    if not settings.process_error_from:
        unused["early_process_sd"] = "it is for the years before process_error_from"
    if settings.shape == "fox":
        unused["r_basis"] = "under a Fox shape, r is FMSY on either basis"
    for name, effect in settings.effects.items():
        if effect.coefficient is not None:
            unused[f"effects.{name}.prior_sd"] = "the coefficient is fixed"
    for block, options in settings.index.items():
        series = [address for address in settings.indices if address.startswith(f"{block}.")]
        series_options = [settings.index.get(address) for address in series]
        for key in sorted(options.model_fields_set):
            overridden = [table and key in table.model_fields_set for table in series_options]
            if series and all(overridden):
                unused[f"index.{block}.{key}"] = "every fitted series sets its own"
    return unused


def idle_settings(
    catch: Catch, indices: Sequence[IndexSeries], settings: ProductionSettings
) -> Iterator[str]:
    """Yields a warning for each setting that changes nothing, given these data."""

    def absent(key: str, years: list[int], name: str) -> Iterator[str]:
        named = [index for index in indices if name in (index.block, index.address)]
        observed = {year for index in named for year in index.years}
        for year in sorted(set(years) - observed):
            yield f"{key} lists {year}, in which {name} has no value."

    for name, options in sorted(settings.index.items()):
        yield from absent(f"index.{name}.exclude_years", options.exclude_years, name)
        if isinstance(cv := options.cv, MeanCv):
            yield from absent(f"index.{name}.cv.exclude_years", cv.exclude_years, cv.mean_of)
    if catch.errors is not None and settings.catch_cv:
        if not catch.errors.share_without.any():
            yield "catch_cv changes nothing: every catch has its own se_log."
        if (catch.errors.share_without[catch.tonnes > 0] == 1).all():
            yield "use_catch_se changes nothing: name the column as the source's columns.se_log."
    first = max(min(catch.years, default=0), settings.first_year or 0)
    if settings.process_error_from and settings.process_error_from <= first:
        yield f"process_error_from changes nothing: the model starts in {first}."
    last = max([*catch.years, *(year for index in indices for year in index.years)], default=0)
    if settings.last_year and settings.last_year > last:
        yield f"last_year changes nothing: the data end in {last}."


def idle_effect_settings(
    covariates: Sequence[Covariate], catch: Catch, settings: ProductionSettings
) -> Iterator[str]:
    """Yields a warning for each effect that provides for gaps which its series does not have."""
    for covariate in covariates:
        is_whole = set(catch.years.tolist()) <= covariate.values.keys()
        if is_whole and settings.effects[covariate.name].missing == "mean":
            yield f"effects.{covariate.name}.missing changes nothing: every year has a value."
