"""A third assessment model, which shows all that a new one must write.

A Schaefer stock with no process error, which starts at K, fitted by maximum likelihood:

    B[t + 1] = B[t] + r B[t] (1 - B[t] / K) - C[t]
    log I[t] = log q + log B[t] + e[t],  e[t] ~ Normal(0, sigma^2)

It uses nothing of the other two models.
"""

import time
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.optimize import least_squares

from assets.assessments.base import AssessmentStep, fits_row
from assets.assessments.yearly_data import read_catch, read_indices
from assets.step import Input
from models import summaries
from models.assessment.data import Catch, IndexSeries
from models.assessment.protocol import FitSummary, Refit
from models.base import ModelError, ModelSettings
from models.basis import HARVEST_RATE, Basis
from models.inference.delta import DeltaMethod
from models.jax64 import jnp
from models.management.calendar import History
from models.management.ensemble import ProjectedYear
from models.management.mse.operating_model import FishedYear, OperatingModel
from models.management.projection_tables import add_projections
from models.management.status import harvest_rate_status
from models.management.variability import Variability
from models.results import interval_rows

LEVEL, DRAWS, FLOOR = 0.95, 500, 0.001


class Stock(NamedTuple):
    """A batch of stocks at the start of a year, in NumPy or JAX."""

    size: np.ndarray
    k: np.ndarray
    r: np.ndarray

    def next_year(self, catch, multiplier=1.0, xp=np):
        grown = self.size + self.r * self.size * (1 - self.size / self.k)
        taken = xp.minimum(catch, xp.maximum(grown - FLOOR * self.k, 0))
        return self._replace(size=(grown - taken) * multiplier), taken

    def quantities(self, catch):
        return {
            "biomass": self.size,
            "b_over_bmsy": self.size / (self.k / 2),
            "depletion": self.size / self.k,
            "catch": catch,
            "f": catch / self.size,
            "f_over_fmsy": catch / self.size / (self.r / 2),
        }

    def seen(self):
        size = self.size
        return harvest_rate_status(size, size / (self.k / 2), size / self.k, self.r / 2)


class Projected(NamedTuple):
    stock: Stock

    def status(self, deviations):
        return self.stock.seen()

    def fish(self, target, deviations):
        intended = target.catch
        if intended is None:
            f = target.f if target.f is not None else target.f_over_fmsy * self.stock.r / 2
            intended = f * self.stock.size
        following, catch = self.stock.next_year(intended)
        quantities = self.stock.quantities(catch)
        year = ProjectedYear(quantities, quantities["f_over_fmsy"], catch < intended)
        return Projected(following), year


class Stocks:
    """An `Ensemble`, with a path for each row of parameters."""

    def __init__(self, model, parameters):
        self.first_year = model.catch.years[0]
        self.past, self.last = model.simulated(parameters)
        self.stock = Projected(self.last)
        no_errors = np.zeros((self.last.k.size, 0))
        self.variabilities = [Variability(False, 0 * self.last.k, np.zeros(0, int), no_errors)]

    def status_in(self, year):
        return self.last._replace(size=self.past["biomass"][:, year - self.first_year]).seen()

    def trajectories(self):
        return self.past

    def reference_points(self):
        _, k, r = self.last
        return {"msy": r * k / 4, "fmsy": r / 2, "bmsy": k / 2, "k": k}

    def fitted_index(self, address):
        return None


class Simulated(NamedTuple):
    stock: Stock

    def biomass(self, deviations):
        return self.stock.size

    def assessed(self, deviations):
        return self.stock.seen()

    def catch_at(self, f, relative, deviations):
        return (f * self.stock.r / 2 if relative else f) * self.stock.size

    def fish(self, catch, deviations):
        following, taken = self.stock.next_year(catch, jnp.exp(deviations.process), jnp)
        quantities = self.stock.quantities(taken)
        return Simulated(following), FishedYear(*(quantities[name] for name in FishedYear._fields))


@dataclass(frozen=True)
class Schaefer:
    """Its parameters are the logs of K, r and q."""

    catch: Catch
    index: IndexSeries
    last_fitted_year: int
    basis = Basis("biomass", HARVEST_RATE, "catch over biomass", "maximum_likelihood")

    def simulated(self, parameters):
        """Each quantity as [batch, year], and the stocks after the last catch."""
        k, r, _ = np.exp(np.atleast_2d(parameters)).T
        stock, years = Stock(k, k, r), []
        for catch in self.catch.tonnes:
            following, taken = stock.next_year(catch)
            years.append(stock.quantities(taken))
            stock = following
        return {name: np.stack([year[name] for year in years], 1) for name in years[0]}, stock

    def predicted(self, parameters):
        biomass = self.simulated(parameters)[0]["biomass"][0]
        return np.exp(parameters[2]) * biomass[self.index.years - self.catch.years[0]]

    @cached_property
    def optimum(self):
        fitted = self.index.years <= self.last_fitted_year
        k = 20 * self.catch.tonnes.max()
        start = np.log([k, 0.3, self.index.values[0] / k])

        def residuals(parameters):
            return np.log(self.index.values / self.predicted(parameters))[fitted]

        return least_squares(residuals, start, bounds=(-np.inf, [np.inf, 0, np.inf]))  # r < 1

    @cached_property
    def delta(self):
        """The covariance of least squares is sigma^2 (J'J)^-1."""
        jacobian, variance = self.optimum.jac, np.mean(self.optimum.fun**2)
        root = np.linalg.cholesky(variance * np.linalg.inv(jacobian.T @ jacobian))
        return DeltaMethod(self.optimum.x, root)

    def drawn_parameters(self, count, seed=1):
        normal = np.random.default_rng(seed).normal(size=(count, 3))
        return self.optimum.x + normal @ self.delta.covariance_root.T

    def rows(self, values, **labels):
        return interval_rows(values[0], self.delta.se(values), LEVEL, **labels)

    def summary(self):
        count, variance = self.optimum.fun.size, np.mean(self.optimum.fun**2)
        neg_log_lik = count / 2 * (np.log(2 * np.pi * variance) + 1)
        return FitSummary(self.optimum.success, neg_log_lik, self.optimum.optimality)

    def tables(self):
        path, last = self.trajectories(), self.catch.years[-1]
        points = Stocks(self, self.delta.positions).reference_points()
        status = path.filter(year=last).with_columns(first_year="year", last_year="year")
        return {
            "trajectories": path,
            "reference_points": self.rows(np.column_stack([*points.values()]), quantity=[*points]),
            "status": status.drop("year"),
            "kobe": summaries.kobe(
                self.simulated(self.drawn_parameters(DRAWS))[0], self.catch.years
            ),
        }

    # The protocol.

    def trajectories(self):
        quantities = self.simulated(self.delta.positions)[0]
        return pl.concat(
            self.rows(values, year=self.catch.years, quantity=name)
            for name, values in quantities.items()
        )

    @property
    def history(self):
        return History(self.catch.years, self.catch.tonnes, int(self.catch.years[-1]), False)

    def estimate(self):
        return Stocks(self, self.optimum.x)

    def draws(self, count=None):
        return Stocks(self, self.drawn_parameters(count or DRAWS))

    def project(self, plan, results, progress):
        add_projections(results, Stocks(self, [self.optimum.x] * 2), plan, progress)

    def operating_models(self, settings):
        return [self.operating_model(settings)]

    def operating_model(self, settings):
        parameters = np.tile(self.optimum.x, (settings.replicates, 1))
        if settings.parameter_error:
            parameters = self.drawn_parameters(settings.replicates, settings.seed)
        stocks = Stocks(self, parameters)
        return OperatingModel(
            stocks_under=lambda conditions: Simulated(stocks.last),
            past=stocks,
            years=self.catch.years,
            processes=("recruitment",),
            k=float(np.median(stocks.last.k)),
            fmsy=float(np.median(stocks.last.r) / 2),
        )

    def require_peels(self, peels):
        if (self.index.years <= self.last_fitted_year - peels).sum() < 5:
            raise ModelError(f"{peels} peels leave too few years")

    def refit(self, change):
        last_year = self.last_fitted_year - change.years
        peeled = replace(self, last_fitted_year=last_year)
        forecasts = pl.DataFrame(
            {
                "series": self.index.name,
                "year": self.index.years,
                "observed": self.index.values,
                "predicted": peeled.predicted(peeled.optimum.x),
            }
        ).with_columns(naive=pl.col("observed").shift())
        hindcasts = forecasts.filter(year=last_year + 1)
        problems = [] if peeled.optimum.success else [f"Peel {change.years} did not converge."]
        return Refit(peeled.trajectories(), last_year, hindcasts, peeled.summary(), problems)


class SchaeferSettings(ModelSettings):
    catch: str
    index: str


class SchaeferStep(AssessmentStep[SchaeferSettings]):
    method, settings_class = "schaefer", SchaeferSettings
    about = "A Schaefer model with no process error."

    def inputs(self):
        settings = self.settings
        return [Input("catch", "catch", settings.catch), Input("index", "index", settings.index)]

    def restore_fitted(self, context):
        """It is so quick to fit that it is simply fitted again."""
        catch = read_catch(context, self.settings.catch)
        (index,) = read_indices(context, self.inputs()[1:])
        return Schaefer(catch, index, int(catch.years[-1]))

    def fit(self, context):
        started, model = time.perf_counter(), self.restore_fitted(context)
        tables = model.tables() | {"fits": fits_row(self.method, [model.summary()], started)}
        return tables, model.basis
