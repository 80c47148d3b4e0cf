"""Standardised indices: their variants, models, selection and influence."""

from sqlalchemy import BigInteger
from sqlmodel import SQLModel

from warehouse.tables.base import Estimate, Versioned, column


class OfPart(SQLModel):
    part: str = column(
        "all; a delta model's encounter or positive; a swept-area index's category; or weight"
    )


class OfSeries(SQLModel):
    category: str = column("The series within the block")
    year: int = column("Year")


class _OfTerm(OfPart):
    term: str = column("The term. Those of one covariate, such as x and I(x^2), may count as one")


class _Likelihood(OfPart):
    formula: str = column("The terms, as the right side of a formula")
    rank: int | None = column("Fixed effects that the records can tell apart")
    parameters: int | None = column("Those, with the SDs and the family's own")
    log_lik: float | None = column("Log likelihood; if lognormal, that of the log, as in R")
    deviance: float | None = column("Given any random effects; if lognormal, the sum of squares")
    pct_deviance: float | None = column("Percentage of the intercept's deviance that is explained")


class IndexVariant(Estimate, OfSeries, Versioned, table=True):
    """Each index worked out in other ways"""

    __tablename__ = "index_variants"
    cv: float | None = column("Coefficient of variation, as a fraction")
    variant: str = column("The way, such as equal_weighted, relative, bootstrap or plain")


class IndexCovariance(OfSeries, Versioned, table=True):
    """The covariance of a fitted index's logs, between years and series"""

    __tablename__ = "index_covariances"
    other_category: str = column("The other series")
    other_year: int = column("The other year")
    covariance: float = column("By the delta method, before any division by the mean")


class IndexArea(OfSeries, Versioned, table=True):
    """The catch rate or density of each year and area, and the area's weight in the index"""

    __tablename__ = "index_areas"
    area: str = column("The area or stratum")
    km2: float | None = column("Its size, as given or worked out")
    weight: float = column("Its share of the index's whole area")
    records: int = column("Records in it that year", sa_type=BigInteger)
    estimate: float | None = column("The rate; none if it cannot be estimated")
    se: float | None = column("Its standard error")


class IndexModel(_Likelihood, Versioned, table=True):
    """Each fitted GLM or GLMM; a delta model has two"""

    __tablename__ = "index_models"
    family: str = column("The distribution")
    reml: bool = column("Whether the likelihood is the restricted one")
    records: int = column("Records fitted", sa_type=BigInteger)
    log_jacobian: float = column("Add it to log_lik to compare a lognormal with another family")
    aic: float = column("Akaike's criterion")
    aicc: float | None = column("The same, corrected for few records")
    bic: float = column("The Bayesian criterion")
    r2_marginal: float | None = column("Nakagawa and Schielzeth's, of the fixed effects")
    r2_conditional: float | None = column("The same, of the fixed and random effects")
    effective_parameters: float | None = column("Degrees of freedom used by all the effects")
    conditional_aic: float | None = column("AIC given the random effects")


class IndexVariable(OfPart, Versioned, table=True):
    """The explanatory variables, and what the index does with each"""

    __tablename__ = "index_variables"
    variable: str = column("As in the formula")
    levels: int | None = column("Of a factor, those that have records")
    in_model: bool = column("Whether the chosen model has it")
    in_index: str = column("How the expanded grid treats it")


class IndexSelection(_Likelihood, Versioned, table=True):
    """Every model that selection tried"""

    __tablename__ = "index_selection"
    binning: str | None = column("Which of the alternative variables this search used")
    step: int = column("The number of terms dropped from the full model")
    dropped: str | None = column("The term dropped at this step; in an exhaustive search, all")
    criterion: str = column("aic, aicc or bic")
    score: float | None = column("The criterion's value")
    chosen: bool = column("Whether its search took this model")
    best: bool = column("Whether it is the model of the index")
    failure: str | None = column("Why it could not be fitted")


class TermTest(_OfTerm, Versioned, table=True):
    """Type III tests of fixed terms, and likelihood-ratio tests of random ones"""

    __tablename__ = "term_tests"
    test: str | None = column("F, or likelihood ratio")
    columns: int | None = column("The term's columns under sum-to-zero contrasts")
    df: int | None = column("The fall in rank or parameters without them")
    ss: float | None = column("The rise in the sum of squares")
    statistic: float | None = column("F, or twice the fall in log likelihood")
    p_value: float | None = column("Halved for a random term, whose variance is at its bound")


class RandomEffect(_OfTerm, Versioned, table=True):
    """Conditional modes of the random effects"""

    __tablename__ = "random_effects"
    label: str = column("The level")
    records: int = column("Its records", sa_type=BigInteger)
    estimate: float = column("On the scale of the predictor")
    se: float = column("The standard error of that prediction")


class CrossValidation(OfPart, Versioned, table=True):
    """How well each fold was predicted from the others. A lognormal model is judged on logs"""

    __tablename__ = "cross_validation"
    repeat: int = column("The repeat, from 1")
    fold: int = column("The fold, from 1")
    records: int | None = column("Records predicted")
    unpredictable: int | None = column("Those left out, as no other fold had their fixed level")
    r2: float | None = column("One less the squared error over the variance")
    correlation: float | None = column("Pearson's, of observed and predicted")
    rmse: float | None = column("Root mean squared error")
    log_density: float | None = column("Mean log density of a record")
    failure: str | None = column("Why the fold could not be fitted")


class IndexStep(Versioned, table=True):
    """The index as each term joins the model"""

    __tablename__ = "index_steps"
    step: int = column("From 0, for the year alone")
    term: str = column("The term that joins")
    year: int = column("Year")
    estimate: float | None = column("The index over its mean")


class Influence(_OfTerm, Versioned, table=True):
    """Each term's yearly influence (Bentley et al. 2012)"""

    __tablename__ = "influence"
    year: int = column("Year")
    influence: float = column("Above 1, the term raised that year's nominal rate, or its odds")


class OverallInfluence(_OfTerm, Versioned, table=True):
    """Each term's influence over all years. d is the log of its yearly influence"""

    __tablename__ = "overall_influence"
    overall: float = column("exp(mean |d|) - 1")
    overall_signed: float = column("exp(mean d) - 1")
    trend: float | None = column("exp(slope of d on the year) - 1")


class TermEffect(_OfTerm, Versioned, table=True):
    """Each term's effect and records by level, for coefficient-distribution-influence plots"""

    __tablename__ = "term_effects"
    position: int = column("The order of the levels")
    label: str = column("A level, a covariate's mean in a class, or many levels ranked by effect")
    year: int | None = column("Year; none for all years together")
    records: int = column("Records", sa_type=BigInteger)
    estimate: float = column("Their mean contribution to the predictor, less all records' mean")
    se: float | None = column("Its standard error, for all years together")
    by_year: bool = column("Whether the term is an interaction with year")


class Association(Versioned, table=True):
    """How strongly each pair of explanatory variables goes together"""

    __tablename__ = "associations"
    variable: str = column("One variable")
    other: str = column("Another")
    measure: str = column("Pearson's r, the correlation ratio or Cramer's V")
    association: float = column("Its value")
