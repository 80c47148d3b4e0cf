"""Management strategy evaluations, and retrospectives of the whole chain."""

from sqlmodel import SQLModel

from warehouse.tables.base import Estimate, Versioned, column


class _Trial(SQLModel):
    scenario: str = column("The conditions that the true stock met")
    procedure: str = column("The management procedure")


class _Performance(SQLModel):
    metric: str = column("Such as p_above_bmsy, p_below_limit, mean_catch (t) or years_to_rebuild")
    estimate: float | None = column("Mean over replicates; for years_to_rebuild, the median")
    se: float | None = column("Its Monte Carlo standard error")
    first_year: int = column("The first year governed")
    last_year: int = column("The last")


class MseMetric(_Performance, _Trial, Versioned, table=True):
    """Each procedure's performance over the years that it governed"""

    __tablename__ = "mse_metrics"
    knowledge: str | None = column(
        "What it knows of the stock: assessment, index, refit, none, or perfect for a constant F"
    )


class MseNoCatch(_Performance, Versioned, table=True):
    """The same metrics with no catch in those years, to show the risk that is not from fishing"""

    __tablename__ = "mse_no_catch"
    scenario: str = column("The conditions that the true stock met")


class MsePath(Estimate, _Trial, Versioned, table=True):
    """The true stock under each procedure, over all replicates"""

    __tablename__ = "mse_paths"
    year: int = column("Year")
    quantity: str = column(
        "b_over_bmsy, depletion, f_over_fmsy, catch (t), catch_limit (t) or revenue"
    )


class MseSinglePath(_Trial, Versioned, table=True):
    """A few of an evaluation's replicates, which are the same under every procedure"""

    __tablename__ = "mse_single_paths"
    path: int = column("The replicate's number among those kept")
    year: int = column("Year")
    quantity: str = column("b_over_bmsy or catch (t)")
    value: float | None = column("The true value")


class MseRisk(_Trial, Versioned, table=True):
    """Probabilities by year under each procedure"""

    __tablename__ = "mse_risks"
    year: int = column("Year")
    p_above_bmsy: float = column("That biomass is at or above BMSY, or SSB at or above SSBMSY")
    p_below_limit: float = column("That it is below the evaluation's limit")
    p_closed: float = column("That no catch is allowed")
    p_overfishing: float | None = column("That F is above FMSY")
    p_green: float | None = column("That the stock is at or above BMSY, with no overfishing")


class MseTuning(_Trial, Versioned, table=True):
    """The value found for each tuned procedure. It is used in every scenario"""

    __tablename__ = "mse_tuning"
    parameter: str = column("The key that was tuned")
    value: float = column("The value that meets the target")
    value_se: float | None = column("Its Monte Carlo standard error")
    metric: str = column("The metric that has the target, in this scenario")
    target: float = column("The target")
    achieved: float | None = column("The metric at that value")
    achieved_se: float | None = column("Its Monte Carlo standard error")


class _Peeled(SQLModel):
    peel: int = column("Years of records removed; 0 is all the data")


class PeeledIndex(_Peeled, Versioned, table=True):
    """Each fitted index, standardised again in each peel of a full-chain retrospective"""

    __tablename__ = "peeled_indices"
    block: str = column("The index's block")
    category: str = column("The series within it")
    year: int = column("Year")
    estimate: float | None = column("The index")
    relative: float | None = column("The index over its mean in the years that every peel has")


class PeeledAdvice(_Peeled, Versioned, table=True):
    """The advice that each peel of a full-chain retrospective would have given"""

    __tablename__ = "peeled_advice"
    rule: str = column("The control rule")
    year: int = column("The year that the limit is for")
    catch_t: float = column("The limit in tonnes")
