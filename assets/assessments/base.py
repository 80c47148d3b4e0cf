"""What the step of every assessment model has in common."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import polars as pl

from assets.assessments.verdict.judge import FIT_CHECKS, verdict_on
from assets.assessments.verdict.thresholds import Thresholds
from assets.step import CheckSpec, Context, Evidence, LinkError, Outcome, Read, Settings, Step
from models.basis import Basis
from models.management.settings import ProjectionSettings
from reports.basis import basis_of
from warehouse.tables.catalog import Verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from models.assessment.protocol import (
        Assessment,
        FitSummary,
        FittedAssessment,
        MonteCarloBatch,
    )

# Roles. A fitted assessment has data of its own, so it can be refitted, which a pool cannot.
ASSESSMENT, FITTED_ASSESSMENT = "assessment", "fitted assessment"
# How the fits table combines several fits: each column shows the worst of them, or their sum.
_COMBINED: dict[str, Callable[[list[Any]], Any]] = {
    "converged": all,
    "max_gradient": max,
    "min_ess": min,
    "max_rhat": max,
    "divergences": sum,
    "draws": sum,
}


def fits_row(method: str, fits: Sequence["FitSummary"], started: float) -> pl.DataFrame:
    """Returns one row of the fits table, for one or more fits that began at this time."""
    row: dict[str, Any] = {"method": method, "seconds": time.perf_counter() - started}
    for column, combine in _COMBINED.items():
        values = [getattr(fit, column) for fit in fits]
        row[column] = None if None in values else combine(values)
    row["neg_log_lik"] = fits[0].neg_log_lik if len(fits) == 1 else None
    return pl.DataFrame([row])


class AssessmentStep(Step[Settings]):
    """Other blocks use an assessment only through these methods, and the protocol they return."""

    section = "assessments"
    main_table = "trajectories"
    provides: ClassVar[tuple[str, ...]] = (ASSESSMENT, FITTED_ASSESSMENT)
    # Some keys of projections, evaluations and retrospectives suit only some models. They are
    # refused unless they are named here, with the cause in `refusals` if that has one.
    optional_keys: ClassVar[frozenset[str]] = frozenset()
    refusals: ClassVar[Mapping[str, str]] = {}
    verdict_checks: ClassVar[tuple[CheckSpec, ...]] = FIT_CHECKS
    # The parameters that set the stock's scale and productivity, whose priors the verdict weighs.
    # "{series}" stands for each index.
    leading_parameters: ClassVar[tuple[str, ...]] = ()
    thresholds = Thresholds()  # They are part of no version, so a change refits nothing.
    # Those of its stored draws that mean the same in any fit, and that a pool stores too.
    pooled_parameters: ClassVar[tuple[str, ...]] = ()

    def fit(self, context: Context) -> tuple[dict[str, pl.DataFrame], Basis]:
        """Returns the fit's tables, and what their figures mean.

        The tables include trajectories, reference_points, status, kobe and fits.
        """
        raise NotImplementedError

    def restore_fitted(self, context: Context) -> "FittedAssessment":
        """Returns the stored fit, with its data."""
        raise NotImplementedError

    def restore(self, context: Context) -> "Assessment":
        """Returns the stored fit. A model overrides this if that is quicker without the data."""
        return self.restore_fitted(context)

    def monte_carlo_batches(self, context: Context, count: int) -> list["MonteCarloBatch"]:
        """Returns the stored draws in batches, or none if the fit has no Monte Carlo error."""
        return []

    def with_projection_defaults(self, settings: ProjectionSettings) -> ProjectionSettings:
        """Returns a projection's settings, with any defaults that are this model's own."""
        return settings

    def require_key(self, key: str, written_as: str | None = None) -> None:
        """Raises LinkError unless the model takes this optional key of another block."""
        if key not in self.optional_keys:
            cause = self.refusals.get(key, f'the model "{self.method}" does not take this key')
            raise LinkError(written_as or key, cause)

    def compute(self, context: Context) -> Outcome:
        tables, basis = self.fit(context)
        return Outcome(tables | {"assessment_basis": pl.DataFrame([basis._asdict()])})

    def member_names(self) -> Sequence[str]:
        """Returns the assessments that it pools, whose doubts it inherits."""
        return ()

    def fits(self) -> list["AssessmentStep[Any]"]:
        """Returns itself, or for a pool the fits that it holds at any depth."""
        return [self]

    def judge(self, evidence: Evidence) -> list[Verdict]:
        return verdict_on(self, evidence)

    def headline(self, read: Read) -> dict[str, float | int | str]:
        trajectories = read("trajectories").sort("year")
        size = basis_of(read).symbol
        figures: dict[str, float | int | str] = {}

        def show(label: str, value: float | None, digits: int | None) -> None:
            if value is not None:
                figures[label] = round(value, digits)

        for quantity, label in (("b_over_bmsy", f"{size}/{size}MSY"), ("f_over_fmsy", "F/FMSY")):
            year, ratio = trajectories.filter(quantity=quantity)["year", "estimate"].row(-1)
            show(f"{label} in {year}", ratio, 3)
        show("MSY (t)", read("reference_points").filter(quantity="msy")["estimate"][0], None)
        min_ess, neg_log_lik = read("fits")["min_ess", "neg_log_lik"].row(0)
        if min_ess:
            show("smallest ESS", min_ess, None)
        else:
            show("negative log likelihood", neg_log_lik, 3)
        return figures

    def figure(self, read: Read) -> "Figure":
        from reports.figures import status

        ratios = ("b_over_bmsy", "f_over_fmsy")
        return status.trajectories(read("trajectories"), basis_of(read), ratios)


def assessment_named(
    name: str, steps: Mapping[str, Step[Any]], key: str = "assessment"
) -> AssessmentStep[Any]:
    """Returns the step that a block's key names, or raises LinkError."""
    step = steps.get(name)
    if not isinstance(step, AssessmentStep):
        known = tuple(other for other, one in steps.items() if isinstance(one, AssessmentStep))
        raise LinkError(key, f'there is no {ASSESSMENT} "{name}"', name, known)
    return step
