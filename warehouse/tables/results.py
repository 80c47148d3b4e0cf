"""Estimates and stock status."""

from sqlmodel import SQLModel

from warehouse.tables.base import MONTH, Estimate, Versioned, column

_QUANTITY = (
    "biomass (t, at the start of the year), catch (t), f (catch / biomass), b_over_bmsy, "
    "f_over_fmsy, depletion (biomass / K) or process_error (the log of the factor by which it "
    "changes biomass over the year, net of estimated effects). By age there are also ssb (t), "
    "recruitment (thousands), recruitment_deviation, dynamic_b0 (t) and dynamic_depletion; the "
    "ratios are then of SSB, and f is on the basis that reference_points gives for fmsy"
)


class Yearly(SQLModel):
    year: int = column("Year")
    quantity: str = column(_QUANTITY)


class Fit(Versioned, table=True):
    """One row for each fit, with its convergence"""

    __tablename__ = "fits"
    method: str = column("The model")
    converged: bool = column("Whether it passed its convergence checks")
    neg_log_lik: float | None = column("Negative log likelihood; under MCMC, its posterior median")
    max_gradient: float | None = column("Largest absolute gradient at the optimum; none under MCMC")
    min_ess: float | None = column("Smallest bulk effective sample size")
    max_rhat: float | None = column("Largest rank-normalised split R-hat")
    divergences: int | None = column("Divergent transitions after warm-up")
    draws: int | None = column("Draws kept, over all chains")
    seconds: float = column("Wall time, compilation included")


class AssessmentBasis(Versioned, table=True):
    """What each assessment's figures mean"""

    __tablename__ = "assessment_basis"
    stock_size: str = column(
        "What b_over_bmsy and depletion measure: biomass, ssb, or mixed in a pool of both"
    )
    f_basis: str = column("The kind of F, such as harvest_rate or apical")
    f_definition: str = column("What F is, in words")
    estimator: str = column(
        "maximum_likelihood; or posterior or draws, whose estimates are medians"
    )


class Parameter(Estimate, Versioned, table=True):
    """Estimated parameters"""

    __tablename__ = "parameters"
    parameter: str = column("The parameter; k is in tonnes")


class Index(Estimate, Versioned, table=True):
    """Abundance indices, supplied or fitted"""

    __tablename__ = "indices"
    year: int = column("Year")
    category: str = column("The series within the block")
    cv: float | None = column("Coefficient of variation, as a fraction")
    nominal: float | None = column("The unstandardised value, for a fitted index")
    unit: str | None = column("The unit of the estimate")
    note: str | None = column("Why the year has no estimate, or what was assumed for it")
    month: float | None = column(MONTH)


class Trajectory(Estimate, Yearly, Versioned, table=True):
    """The stock's history"""

    __tablename__ = "trajectories"


class ReferencePoint(Estimate, Versioned, table=True):
    """Reference points"""

    __tablename__ = "reference_points"
    quantity: str = column(
        "Such as msy, bmsy, k, ssb0 and ssbmsy in tonnes, r0 in thousands, or fmsy, which is a "
        "harvest rate unless it has a basis"
    )
    basis: str | None = column("In an age-structured model: what F means, and any target")


class Status(Estimate, Versioned, table=True):
    """Recent status: single years, and means over the last three taken draw by draw"""

    __tablename__ = "status"
    quantity: str = column(_QUANTITY)
    first_year: int = column("First year of the mean")
    last_year: int = column("Last year of the mean")


class Kobe(Versioned, table=True):
    """The probability of each Kobe quadrant"""

    __tablename__ = "kobe"
    year: int = column("Year")
    p_green: float = column("B at or above BMSY, and F at or below FMSY")
    p_yellow: float = column("B below BMSY, and F at or below FMSY")
    p_orange: float = column("B at or above BMSY, and F above FMSY")
    p_red: float = column("B below BMSY, and F above FMSY")


class Draw(Versioned, table=True):
    """Posterior draws"""

    __tablename__ = "draws"
    chain: int = column("The chain, from 1; a pool has one")
    draw: int = column("The draw, from 1 and running on across chains")
    parameter: str = column(
        "A parameter, fmsy, or biomass in tonnes. Where a fit has them, also the true catch, a "
        "changing q in its series' last year (last_q_), and the process_error of the year past "
        "the catch"
    )
    year: int | None = column("The year, for biomass, catch and process_error")
    value: float = column("The value drawn")


class Effect(Estimate, Versioned, table=True):
    """The effect of a series on the stock: the change in a log multiplier for one SD of it"""

    __tablename__ = "effects"
    effect: str = column("The effect's name in the settings")
    source: str = column("The block that gives the series")
    acts_on: str = column("productivity, recruitment or natural_mortality")
    series_mean: float = column(
        "The mean of the series, or of its log, over the years of the catch"
    )
    series_sd: float = column("Its standard deviation")
    p_positive: float | None = column("That the effect is above zero; none if it is fixed")


class EffectSeries(Estimate, Versioned, table=True):
    """Each series that acts on the stock, and the multiplier that it gives in each year"""

    __tablename__ = "effect_series"
    effect: str = column("The effect's name in the settings")
    year: int = column("The year in which the value acts")
    value: float = column("The series, or its log")
    standardised: float = column("The same, in standard deviations from its mean")
