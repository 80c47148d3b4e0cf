"""Diagnostics of fits."""

from sqlmodel import SQLModel

from warehouse.tables.base import MONTH, Estimate, Interval, Versioned, column
from warehouse.tables.results import Yearly


class _BySeries(SQLModel):
    series: str = column("The index series")


class _OfAssessment(SQLModel):
    assessment: str = column("The assessment that was peeled")


class Convergence(Versioned, table=True):
    """MCMC convergence by parameter"""

    __tablename__ = "convergence"
    parameter: str = column("A parameter or a derived quantity")
    rhat: float = column("Rank-normalised split R-hat")
    ess_bulk: float = column("Effective sample size for the centre of the posterior")
    ess_tail: float = column("Effective sample size for its 5% and 95% points")


class Residual(Interval, _BySeries, Versioned, table=True):
    """Fits to the indices. The interval is that in which the model expects an observation"""

    __tablename__ = "residuals"
    year: int = column("Year")
    observed: float = column("The index, after any scaling to its mean")
    fitted: float = column("Its expected value; under MCMC, the posterior median")
    residual: float = column("log(observed / fitted)")
    standardised: float = column("The residual over the median observation SD")
    month: float | None = column(MONTH)


class RunsTest(_BySeries, Versioned, table=True):
    """One-sided runs test on the signs of each index's residuals, and of mean lengths' and ages'"""

    __tablename__ = "runs_tests"
    n: int = column("Residuals")
    runs: int = column("Runs of one sign")
    expected_runs: float = column("Runs expected if the order were random")
    p_value: float | None = column("Chance of so few runs; none with under three residuals")
    passed: bool | None = column("Whether p_value is 0.05 or more")


class PredictiveCheck(_BySeries, Versioned, table=True):
    """Posterior predictive check of each index"""

    __tablename__ = "predictive_checks"
    n: int = column("Observations")
    rmse: float = column("Root mean squared log residual")
    p_value: float = column(
        "Chance that replicated data fit worse, by chi-square; near 0.5 is good"
    )
    coverage: float = column("Share of observations inside their predictive interval")
    level: float = column("That interval's probability")


class Prior(Interval, Versioned, table=True):
    """Each parameter's prior beside its posterior"""

    __tablename__ = "priors"
    parameter: str = column("The parameter")
    estimate: float = column("Posterior median")
    prior: str = column("The prior, as in the settings")
    prior_median: float | None = column("Prior median; none if the prior is improper")
    prior_lower: float | None = column("Lower end of the prior's interval")
    prior_upper: float | None = column("Upper end of the prior's interval")
    width_ratio: float | None = column(
        "Posterior over prior interval width, on the log scale; near 1, the data add little"
    )


class PriorDensity(Versioned, table=True):
    """Prior and posterior densities over the posterior's range"""

    __tablename__ = "prior_densities"
    parameter: str = column("The parameter")
    value: float = column("Centre of a bin")
    prior: float = column("Prior density")
    posterior: float = column("Posterior density")


class Retrospective(Estimate, Yearly, _OfAssessment, Versioned, table=True):
    """Trajectories of the retrospective peels"""

    __tablename__ = "retrospectives"
    peel: int = column("Years of indices removed; 0 is the full fit")
    last_year: int = column("The last year whose indices were fitted")


class MohnsRho(_OfAssessment, Versioned, table=True):
    """Mohn's rho"""

    __tablename__ = "mohns_rho"
    quantity: str = column("As in trajectories")
    rho: float = column("Mean over peels of (peel - full) / full in the peel's last year")
    peels: int = column("Peels in the mean")


class Hindcast(_BySeries, _OfAssessment, Versioned, table=True):
    """Each peel's forecast of the next year's indices"""

    __tablename__ = "hindcasts"
    peel: int = column("Years of indices removed")
    year: int = column("The year forecast")
    observed: float = column("The index")
    predicted: float = column("The peel's median forecast")
    naive: float = column("The series' last value before that year")


class Mase(_OfAssessment, Versioned, table=True):
    """Mean absolute scaled error of the hindcasts"""

    __tablename__ = "mase"
    series: str | None = column("The index series; none for all together")
    n: int = column("Forecasts")
    mean_error: float = column("Mean absolute log error of the model's forecasts")
    mean_naive_error: float = column("The same for repeating the last value")
    mase: float | None = column("Their ratio; below 1, the model forecasts better")
    mase_floored: float = column("The ratio with each naive error raised to at least 0.1")
