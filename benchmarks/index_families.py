"""Every other family beside glmmTMB, on real bigeye catches with their zeros: answers and time."""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl
from peers import require

from models.indices.goodness import parameters
from models.indices.settings import GlmmSettings, GlmSettings
from models.indices.standardise import standardise

ROWS = Path(__file__).resolve().parents[2] / "shared/reference/iattc_longline_bigeye"
FIXED = "catch ~ year + area + x + I(x^2) + offset(log(effort))"
RANDOM = " + (1 | fleet) + (1 | year:area)"
THEIR_FAMILY = {
    "bernoulli": "binomial()",
    "lognormal": "gaussian()",
    "gamma": 'Gamma(link = "log")',
    "tweedie": "tweedie()",
    "negative_binomial": "nbinom2()",
}
R = """
suppressMessages(library(glmmTMB))
d <- read.csv("{path}"); d$year <- factor(d$year); d <- subset(d, {rows})
took <- system.time(fit <- glmmTMB({formula}, d, {family}, REML = {reml}))
s <- summary(fit)$coefficients$cond
cat(sprintf("%.12g", c(took[["elapsed"]], logLik(fit), s[, 1], s[, 2])))
"""


def records() -> pl.DataFrame:
    lat = pl.col("LatC5")
    return (
        pl.read_csv(ROWS / "source_rows.csv.gz", infer_schema_length=None)
        .filter(pl.col("Hooks") > 0, pl.col("Year") >= 2010)
        .select(
            year="Year",
            fleet="Flag",
            catch="BETn",
            effort=pl.col("Hooks") / 1000,
            x=(pl.col("LonC5") + 120) / 20,
            area=pl.format("A{}", (lat > 10).cast(int) + (lat > -10) + (lat > -20)),
        )
    )


def glmmtmb(path: Path, family: str, formula: str, reml: bool) -> np.ndarray:
    if family == "bernoulli":
        formula = formula.replace("catch ~", "catch > 0 ~").replace(" + offset(log(effort))", "")
    script = R.format(
        path=path,
        rows="catch > 0" if family in ("lognormal", "gamma") else "TRUE",
        formula=formula.replace("catch ~", "log(catch) ~") if family == "lognormal" else formula,
        family=THEIR_FAMILY[family],
        reml=str(reml).upper(),
    )
    done = subprocess.run(["Rscript", "-e", script], capture_output=True, text=True, check=True)
    return np.array(done.stdout.split(), float)


def main() -> None:
    require("glmmTMB")
    rows = records()
    print(f"{rows.height:,} rows, {(rows['catch'] == 0).mean():.0%} zeros")
    print("model, family, part: log likelihood, its gain on theirs; largest gap of a coefficient")
    print("(in SEs) and of an SE (relative); seconds, ours with compilation and theirs")
    with tempfile.TemporaryDirectory() as scratch:
        rows.write_csv(path := Path(scratch) / "rows.csv")
        for model in ("GLM", "ML", "REML"):
            for family in ("delta_lognormal", "delta_gamma", "tweedie", "negative_binomial"):
                given = {
                    "source": "",
                    "family": family,
                    "formula": FIXED + RANDOM * (model != "GLM"),
                }
                settings = (
                    GlmSettings(**given)
                    if model == "GLM"
                    else GlmmSettings(**given, reml=model == "REML")
                )
                started = time.perf_counter()
                fitted = standardise(rows, settings, "area")
                seconds, their_seconds = time.perf_counter() - started, 0.0
                for fit in (one.fit for one in fitted.parts):
                    took, log_lik, *rest = glmmtmb(
                        path, fit.data.family, settings.formula, fit.reml
                    )
                    estimate, se = np.reshape(rest, (2, -1))
                    ours, their_seconds = parameters(fit, 0.95).head(fit.rank), their_seconds + took
                    gaps = (ours["estimate"] - estimate) / se, ours["se"] / se - 1
                    print(
                        f"{model}, {family}, {fit.data.family}: {fit.log_lik:.5f}, "
                        f"{fit.log_lik - log_lik:+.1e}; "
                        + ", ".join(f"{gap.abs().max():.1e}" for gap in gaps)
                    )
                print(f"    {seconds:.1f} s, {their_seconds:.1f} s", flush=True)


if __name__ == "__main__":
    main()
