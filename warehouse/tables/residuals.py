"""Residuals of models that are fitted to records."""

from sqlalchemy import BigInteger

from warehouse.tables.base import Versioned, column
from warehouse.tables.indices import OfPart
from warehouse.tables.layouts import Origin


class RecordResidual(Origin, OfPart, Versioned, table=True):
    """Each record's fit"""

    __tablename__ = "record_residuals"
    observed: float = column("The response for one unit of any offset, after any calibration")
    fitted: float = column("Its expected value; under a lognormal GLM or GLMM, its median")
    residual: float | None = column(
        "A quantile residual; of a swept area, one in SDs of the stratum"
    )


class ResidualQuantile(OfPart, Versioned, table=True):
    """Points of the normal Q-Q plot"""

    __tablename__ = "residual_quantiles"
    expected: float = column("The standard normal's quantile")
    observed: float = column("The residuals'")


class ResidualGroup(OfPart, Versioned, table=True):
    """The response and the residuals, by year, by each variable and by fitted value"""

    __tablename__ = "residual_groups"
    variable: str = column("A variable, or fitted")
    position: int = column("The order of its levels")
    label: str = column("The level, or a covariate's mean in a class")
    records: int = column("Records", sa_type=BigInteger)
    observed_mean: float = column("Mean response")
    observed_q25: float = column("Its lower quartile")
    observed_median: float = column("Its median")
    observed_q75: float = column("Its upper quartile")
    residual_mean: float | None = column("Mean residual")
    residual_sd: float | None = column("Their standard deviation")
    residual_q25: float | None = column("Their lower quartile")
    residual_median: float | None = column("Their median")
    residual_q75: float | None = column("Their upper quartile")


class ResidualTest(OfPart, Versioned, table=True):
    """Kolmogorov and Smirnov's test of the quantile residuals against the standard normal"""

    __tablename__ = "residual_tests"
    statistic: float = column("The largest gap between the two distribution functions")
    p_value: float = column("With many records, even a harmless gap gives a small one")
