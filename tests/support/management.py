"""Advice and projections straight from a model, without a project."""

from models.base import silent
from models.management import advice
from models.management.calendar import timing_of
from models.management.calendar_settings import CalendarSettings
from models.management.forecast import Outlook
from models.management.observations import ObservedIndex
from models.management.projections import plan_of
from models.results import Results


def observed(indices):
    return {name: ObservedIndex(name, values) for name, values in (indices or {}).items()}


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
