"""Estimates, stock status, projections and advice."""

from sqlmodel import SQLModel

from warehouse.tables.base import MONTH, Estimate, Interval, Versioned, column

_QUANTITY = (
    "biomass (t, at the start of the year), catch (t), f (catch / biomass), b_over_bmsy, "
    "f_over_fmsy or depletion (biomass / K). By age there are also ssb (t), recruitment "
    "(thousands), recruitment_deviation, dynamic_b0 (t) and dynamic_depletion; the ratios are then "
    "of SSB, and f is on the basis that reference_points gives for fmsy"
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
    stock_size: str = column("biomass or ssb: the quantity that b_over_bmsy and depletion measure")
    f_basis: str = column("The kind of F, such as harvest_rate or apical")
    f_definition: str = column("What F is, in words")
    estimator: str = column("posterior, whose estimates are medians, or maximum_likelihood")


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
    parameter: str = column("A parameter, fmsy, or biomass in tonnes")
    year: int | None = column("The year, for biomass")
    value: float = column("The value drawn")


class Projection(Estimate, Yearly, Versioned, table=True):
    """The stock's future under each scenario"""

    __tablename__ = "projections"
    scenario: str = column("The scenario")
    assessment: str = column("The assessment projected")


class ProjectionRisk(Versioned, table=True):
    """Probabilities under each scenario"""

    __tablename__ = "projection_risks"
    scenario: str = column("The scenario")
    assessment: str = column("The assessment projected")
    year: int = column("Year")
    p_above_bmsy: float = column("That biomass is at or above BMSY, or SSB at or above SSBMSY")
    p_overfishing: float = column("That F is above FMSY")
    p_collapsed: float = column("That by this year the stock has been too small to give the catch")


class _Limit(SQLModel):
    rule: str = column("The control rule")
    year: int = column("The year that the limit is for")
    catch_t: float = column("The limit in tonnes: the rule applied to the estimates")


class Advice(Interval, _Limit, Versioned, table=True):
    """Catch limits. The interval is that of the rule applied to every draw"""

    __tablename__ = "advice"
    assessment: str = column("The assessment used")
    definition: str = column("The rule in words")
    biomass_year: int = column("The year of that biomass")
    biomass_t: float = column("Biomass in tonnes; in an age-structured model, SSB")
    b_over_bmsy: float = column("B / BMSY, or SSB / SSBMSY")
    fmsy: float = column("FMSY")
    previous_t: float | None = column("The limit or catch from which change is capped")
