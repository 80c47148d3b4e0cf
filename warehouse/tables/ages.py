"""What an age-structured assessment gives beside status, and steepness from life history."""

from sqlmodel import SQLModel

from warehouse.tables.base import MONTH, Estimate, Interval, Versioned, column


class _AtAge(SQLModel):
    sex: str = column("female or male; or both, in a model of one sex")
    age: int = column("Age in years, counted from 1 January; the last is the plus group")


class _OfSamples(SQLModel):
    fleet: str = column("The fleet or survey")
    kind: str = column("lengths, ages or mean_lengths")


class _Dated(_OfSamples):
    year: int = column("Year")
    month: float = column(MONTH)


class _Part(SQLModel):
    component: str = column("A kind of data, or a penalty; in a profile also the total")
    fleet: str | None = column("The fleet or survey, for a kind of data")
    neg_log_lik: float | None = column("Its negative log likelihood, times its weight")


class _Refit(SQLModel):
    assessment: str = column("The assessment that was fitted again")
    converged: bool = column("Whether this fit converged")
    ssb0: float | None = column("Unfished spawning biomass in tonnes")
    last_ssb: float | None = column("Spawning biomass in the last year, in tonnes")


class NumberAtAge(_AtAge, Versioned, table=True):
    """The stock by age at the start of each season"""

    __tablename__ = "numbers_at_age"
    year: int = column("Year")
    season: int = column("Season, from 1")
    number: float | None = column("Thousands of fish")
    f: float | None = column("Fishing mortality in the season, as a yearly rate")


class BiologyAtAge(_AtAge, Versioned, table=True):
    """Life history by age, as fitted. Empirical weights are those of the reference years"""

    __tablename__ = "biology_at_age"
    natural_mortality: float | None = column("A yearly rate")
    length_cm: float | None = column("Mean length on 1 January")
    length_sd: float | None = column("Its SD among fish")
    weight_kg: float | None = column("Mean weight on 1 January")
    spawning_output: float | None = column("What one fish adds to SSB, in kg")


class Selectivity(Estimate, Versioned, table=True):
    """Selectivity. That by age includes selection by length, in the fleet's main season"""

    __tablename__ = "selectivities"
    fleet: str = column("The fleet or survey")
    first_year: int = column("The first year with this curve")
    last_year: int = column("The last")
    axis: str = column("length or age")
    sex: str = column("female, male or both")
    value: float = column("The age, or the middle of the length bin in cm")


class FleetCatch(Versioned, table=True):
    """Catch and F by fleet and season"""

    __tablename__ = "fleet_catches"
    fleet: str = column("The fleet")
    year: int | None = column("Year; none for the equilibrium before the first")
    season: int = column("Season, from 1")
    observed: float = column("The catch reported")
    fitted: float | None = column("The model's")
    unit: str = column("t or 1000 fish")
    f: float | None = column("Fully selected fishing mortality, as a yearly rate")


class CompositionFit(_Dated, Versioned, table=True):
    """Fits to compositions, after their tails are compressed, and to mean lengths at age"""

    __tablename__ = "composition_fits"
    sample: int | None = column("Numbers the compositions of one kind")
    sex: str = column("female, male or both")
    bin: float = column("The bin's lower edge, in cm or years")
    observed: float = column("A share, with the added constant; or a mean length in cm")
    fitted: float | None = column("The model's")
    residual: float | None = column("Their difference over its SD")
    sample_size: float | None = column("The effective one")


class CompositionMean(_Dated, Versioned, table=True):
    """The mean length or age of each season's samples"""

    __tablename__ = "composition_means"
    observed: float = column("In cm or years")
    fitted: float | None = column("The model's")
    se: float | None = column("The SE of such a mean, at the effective sample size")


class CompositionWeight(_OfSamples, Versioned, table=True):
    """How much each fleet's compositions count"""

    __tablename__ = "composition_weights"
    samples: int = column("Compositions")
    multiplier: float = column("Of their sample sizes, after any reweighting")
    sample_size: float | None = column("The mean effective sample size")
    francis: float | None = column("The further factor that Francis's method asks for")


class Likelihood(_Part, Versioned, table=True):
    """The parts of the negative log likelihood"""

    __tablename__ = "likelihoods"


class ParameterCheck(Versioned, table=True):
    """Each estimated parameter's bounds and gradient"""

    __tablename__ = "parameter_checks"
    parameter: str = column("The parameter, by its key in the settings")
    start: float = column("Its starting value, in the settings or by default")
    lower_bound: float | None = column("Its lower bound")
    upper_bound: float | None = column("Its upper bound")
    gradient: float | None = column("Of the negative log likelihood, on the scale it is fitted on")
    at_bound: bool = column("Whether it is within a thousandth of its range of a bound")
    prior: str | None = column("Its prior")


class YieldCurvePoint(Estimate, Versioned, table=True):
    """Equilibria as F rises"""

    __tablename__ = "yield_curve"
    point: int = column("From 0, which is no fishing")
    quantity: str = column("f, spr, ssb (t), recruitment (thousands) or yield (t)")


class Jitter(_Refit, Versioned, table=True):
    """Fits from scattered starting values"""

    __tablename__ = "jitters"
    run: int = column("From 1")
    neg_log_lik: float | None = column("Negative log likelihood")
    change: float | None = column("From the assessment's; below zero, this fit is better")


class ProfilePoint(_Part, _Refit, Versioned, table=True):
    """Fits with one parameter held at each of several values"""

    __tablename__ = "profiles"
    parameter: str = column("The parameter")
    value: float = column("Its value")


class Bootstrap(_Refit, Versioned, table=True):
    """Fits to data simulated from an assessment. Projections use those with no failure"""

    __tablename__ = "bootstraps"
    replicate: int = column("From 1")
    failure: str | None = column("Why it is not used")
    ssbmsy: float | None = column("Spawning biomass at MSY, in tonnes")
    msy: float | None = column("In tonnes")


class ProjectionPercentile(Versioned, table=True):
    """Percentiles of a stochastic projection of an age-structured assessment"""

    __tablename__ = "projection_percentiles"
    scenario: str = column("The scenario")
    assessment: str = column("The assessment projected")
    year: int = column("Year")
    quantity: str = column("catch or ssb")
    percentile: int = column("5, 10, 25, 50, 75, 90 or 95")
    value: float = column("In tonnes")


class Steepness(Interval, Versioned, table=True):
    """Steepness from life history, over the simulated populations of each scenario"""

    __tablename__ = "steepness"
    scenario: str = column("The scenario")
    at_means: float = column("Steepness at the mean of every parameter")
    persisting: float = column("The share of populations that replace themselves: h above 0.2")
    mean: float | None = column("Of those")
    median: float | None = column("Their median")
    cv: float | None = column("Their coefficient of variation")
    beta_a: float | None = column("The first shape of the beta distribution on 0-1 fitted to them")
    beta_b: float | None = column("The second")


class SteepnessDensity(Versioned, table=True):
    """The distribution of steepness among the populations that persist"""

    __tablename__ = "steepness_densities"
    scenario: str = column("The scenario")
    steepness: float = column("The middle of a bin 0.01 wide")
    density: float = column("Of the simulated populations")
    beta: float | None = column("Of the fitted beta distribution")


class Elasticity(Versioned, table=True):
    """The relative change in steepness for a relative change in each parameter, at their means"""

    __tablename__ = "elasticities"
    parameter: str = column("The parameter")
    value: float = column("Its mean")
    elasticity: float = column("d log h / d log of its size")
