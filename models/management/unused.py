"""The settings of rules, projections and evaluations that change nothing, each with why."""

from collections.abc import Mapping

from models.management.mse.settings import CONSTANTS, MERGED_KEYS, Conditions, MseSettings
from models.management.settings import ProjectionSettings, Rule


def rule_keys(rule: Rule) -> dict[str, str]:
    """Returns the keys that the rule's shape ignores. Any value but their default is refused."""
    keys = [] if rule.shape == "hockey_stick" else ["breakpoint", "biomass_limit", "dynamic_b0"]
    if rule.shape == "index_trend":
        keys.append("f_fraction")
    return dict.fromkeys(keys, f'the shape is "{rule.shape}"')


def projection_keys(settings: ProjectionSettings, bootstraps: bool) -> dict[str, str]:
    """Returns a projection's idle keys. `bootstraps` says whether its model makes refits."""
    if settings.process_error:
        return {"raw_deviations": "mean_recruitment is true"} if settings.mean_recruitment else {}
    unused = {"raw_deviations": "process_error is false"}
    if not bootstraps:
        unused |= dict.fromkeys(("seed", "paths"), "nothing is drawn, as process_error is false")
    return unused


def _condition_keys(conditions: Conditions, assesses: bool, observes: bool) -> dict[str, str]:
    unused: dict[str, str] = {}
    if not assesses:
        keys = ("assessment_sd", "assessment_autocorrelation", "assessment_bias")
        unused |= dict.fromkeys(keys, "no procedure applies a rule to the assessed biomass")
    if not observes:
        reason = "no procedure has an index rule or a refit"
        unused |= dict.fromkeys(("index_sd", "hyperstability"), reason)
    if conditions.recruitment == 1:
        unused["recruitment_for"] = "recruitment is 1"
    if conditions.price and not conditions.price.flexibility:
        unused["price.at_catch_t"] = "the price has no flexibility"
    return unused


def mse_keys(settings: MseSettings, rules: Mapping[str, Rule]) -> dict[str, str]:
    """Returns an evaluation's idle keys. One of the block counts if any scenario uses it."""
    by_index = [
        bool(procedure.refit or rules[procedure.rule].index)
        for procedure in settings.procedures.values()
        if procedure.rule
    ]
    by_scenario = {
        name: _condition_keys(conditions, assesses=not all(by_index), observes=any(by_index))
        for name, conditions in settings.conditions().items()
    }
    unused = {
        f"scenarios.{name}.{key}": reason
        for name, keys in by_scenario.items()
        for key, reason in keys.items()
    }
    scenarios = settings.scenarios
    for key in (*Conditions.model_fields, "price.at_catch_t"):
        table = key.partition(".")[0]
        heirs = [name for name in scenarios if table not in scenarios[name].model_fields_set]
        if key in MERGED_KEYS:
            for part in getattr(settings, key):
                if all(part in getattr(scenario, key) for scenario in scenarios.values()):
                    unused[f"{key}.{part}"] = "every scenario sets its own"
        elif not heirs and key == table:
            unused[key] = "every scenario sets its own"
        elif heirs and all(key in by_scenario[name] for name in heirs):
            unused[key] = by_scenario[heirs[0]][key]
    for name, procedure in settings.procedures.items():
        if procedure.tune and procedure.tune.parameter in CONSTANTS:
            unused[f"procedures.{name}.{procedure.tune.parameter}"] = "tuning finds its value"
    return unused
