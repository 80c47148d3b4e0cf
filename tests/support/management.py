"""Advice and projections straight from a model, without a project."""

from models.base import silent
from models.management import advice
from models.management.calendar import timing_of
from models.management.calendar_settings import CalendarSettings
from models.management.forecast import Outlook
from models.management.mse.procedures import Candidate, simulate
from models.management.mse.settings import MseSettings
from models.management.mse.study import Study, Truth
from models.management.mse.trial import Trial
from models.management.observations import ObservedIndex
from models.management.projections import plan_of
from models.results import Results


def observed(indices):
    return {
        name: values if isinstance(values, ObservedIndex) else ObservedIndex(name, values)
        for name, values in (indices or {}).items()
    }


def outlook_of(assessment, limits=None, **calendar):
    timing = timing_of(CalendarSettings.model_validate(calendar), assessment.history, limits)
    return Outlook(assessment, timing)


def advice_of(assessment, rules, level=0.8, indices=None, limits=None, **calendar):
    outlook = outlook_of(assessment, limits, **calendar)
    return advice.advise(outlook, rules, level, observed(indices))[0].tables()["advice"]


def projected(
    assessment, settings, rules=None, indices=None, limits=None, progress=silent, **calendar
):
    results, timing = Results(), outlook_of(assessment, limits, **calendar).timing
    plan = plan_of(assessment, settings, timing, rules or {}, observed(indices), results)
    assessment.project(plan, results, progress)
    return results


def projection_of(*arguments, **options):
    return projected(*arguments, **options).tables()


def study_of(
    assessment,
    rules=None,
    indices=None,
    limits=None,
    calendar=None,
    others=None,
    effects=None,
    **settings,
):
    """`others` are the assessments that scenarios name. `effects` hold in every scenario."""
    settings = MseSettings(assessment="own", **settings)
    calendar = CalendarSettings.model_validate(calendar or {})
    assessments = {"own": assessment} | (others or {})
    return Study(
        settings=settings,
        calendar=calendar,
        timing=timing_of(calendar, assessment.history, limits),
        truths={
            name: Truth(one, one.operating_models(settings)) for name, one in assessments.items()
        },
        rules=rules or {},
        indices=observed(indices),
        effects=dict.fromkeys(settings.scenarios, effects or []),
    )


def outcomes_of(study, scenario="base"):
    """Returns each procedure's replicates, by its name."""
    procedures = study.settings.procedures
    candidates = [Candidate.of(name, one, study.rules) for name, one in procedures.items()]
    return dict(zip(procedures, simulate(Trial(study, scenario), candidates), strict=True))
