"""A new form of the age-structured model is one class, and one line of its table.

The settings take their keys from the tables when they are first imported. So the toy forms are
registered, and the model is fitted, in a process of its own.
"""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from models.assessment.age_structured.forms.base import POSITIVE, Defaults, ParameterSpec
from models.assessment.age_structured.forms.recruitment import (
    STOCK_RECRUIT_FORMS,
    CurveParameters,
    StockRecruitForm,
)
from models.assessment.age_structured.forms.selectivity import SELECTIVITY_FORMS, SelectivityForm
from tests.support import age_stock as truth


class Tanh(SelectivityForm):
    """S(x) = (1 + tanh(rate (x - centre))) / 2, which is the logistic in other terms."""

    parameters = (
        ParameterSpec("centre", lambda axis: Defaults(axis.low + axis.span / 2, 0, axis.high)),
        ParameterSpec("rate", Defaults(0.1, 0.01, 2), allowed=POSITIVE),
    )

    def curve(self, inputs, xp):
        centre, rate = inputs.parameters["centre"], inputs.parameters["rate"]
        return (1 + xp.tanh(rate * (inputs.x - centre))) / 2


class Saturating(StockRecruitForm):
    """R(S) = alpha R0 S / ((alpha - 1) S0 + S): Beverton-Holt, with alpha = 4 h / (5 h - 1)."""

    parameters = (ParameterSpec("alpha", allowed=(1, 10)),)

    def recruits(self, curve, ssb, xp):
        alpha = curve.form_parameters["alpha"]
        return alpha * curve.r0 * ssb / ((alpha - 1) * curve.ssb0 + ssb)

    def equilibrium_ssb(self, curve, ssb_per_recruit, xp):
        alpha = curve.form_parameters["alpha"]
        return alpha * curve.r0 * ssb_per_recruit - (alpha - 1) * curve.ssb0


def fit_with_the_toy_forms():
    SELECTIVITY_FORMS["tanh"] = Tanh()
    STOCK_RECRUIT_FORMS["saturating"] = Saturating()

    from pydantic import ValidationError

    from models.assessment.age_structured.fit import fit
    from models.assessment.age_structured.uncertainty import Uncertainty
    from tests.support.age_problem import problem_of

    def refusal(**changes):
        with pytest.raises(ValidationError) as caught:
            problem_of(truth.frames(), **changes)
        return str(caught.value)

    problem = problem_of(
        truth.frames(),
        fleets__trawl__length_selectivity={"shape": "tanh", "rate": {"start": 0.2}},
        recruitment={"form": "saturating", "alpha": 4 * 0.7 / (5 * 0.7 - 1), "sigma": 0.3},
    )
    fitted = fit(problem)
    points = Uncertainty(fitted).equilibria.points()
    return {
        "estimates": dict(zip(problem.parameters.column("name"), fitted.estimates, strict=True)),
        "points": {name: values[0] for name, values in points.items()},
        "refusals": [
            refusal(fleets__trawl__length_selectivity__rate=1),
            refusal(recruitment__alpha=2),
            refusal(recruitment={"sigma": 0.3}),
        ],
    }


def test_a_form_is_one_class_and_one_line():
    process = subprocess.run(
        [sys.executable, "-m", __name__],
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
    )
    assert process.returncode == 0, process.stderr
    outcome = json.loads(process.stdout)
    centre = outcome["estimates"]["fleets.trawl.length_selectivity.centre"]
    assert centre == approx(truth.MIDPOINT, rel=1e-3)
    points = outcome["points"]
    assert (points["fmsy"], points["ssbmsy"], points["msy"]) == approx(truth.at_msy(), rel=2e-3)
    assert points["ssb_at_depletion"] == approx(0.4 * truth.SSB0, rel=2e-3)
    assert 'the shape "logistic" has no rate' in outcome["refusals"][0]
    assert 'the form "beverton_holt" has no alpha' in outcome["refusals"][1]
    assert 'the form "beverton_holt" needs steepness' in outcome["refusals"][2]


@pytest.mark.parametrize("name", STOCK_RECRUIT_FORMS)
def test_a_curves_equilibria_agree_with_its_recruits(name):
    form = STOCK_RECRUIT_FORMS[name]
    starts = {spec.name: np.full(3, spec.defaults_on().start) for spec in form.parameters}
    curve = CurveParameters(r0=np.full(3, 1e7), ssb0=np.full(3, 1e9), form_parameters=starts)
    ssb = np.array([0.1, 0.4, 1]) * curve.ssb0
    recruits = form.recruits(curve, ssb, np)
    assert recruits[-1] == approx(curve.r0[-1])
    assert form.equilibrium_ssb_per_recruit(curve, ssb, np) == approx(ssb / recruits)
    assert form.equilibrium_ssb(curve, ssb / recruits, np) == approx(ssb)


def test_rickers_curve_has_its_steepness_and_its_closed_form_equilibrium():
    """R = a S exp(-b S) settles at S = log(a phi) / b."""
    a, b, unfished_phi = 8.0, 2e-5, 1.5
    ssb0 = np.log(a * unfished_phi) / b
    steepness = 0.2 * np.exp(0.8 * b * ssb0)
    assert steepness > 1
    parameters = {"steepness": np.full(3, steepness)}
    curve = CurveParameters(np.full(3, ssb0 / unfished_phi), np.full(3, ssb0), parameters)
    ricker, ssb = STOCK_RECRUIT_FORMS["ricker"], np.array([0.2, 0.7, 2]) * ssb0
    assert ricker.recruits(curve, ssb, np) == approx(a * ssb * np.exp(-b * ssb))
    assert ricker.recruits(curve, ssb, np)[0] == approx(steepness * curve.r0[0])
    phi = np.array([1.5, 0.5, 0.1])  # At the last the stock dies out.
    assert ricker.equilibrium_ssb(curve, phi, np) == approx(np.log(a * phi) / b)


if __name__ == "__main__":
    print(json.dumps(fit_with_the_toy_forms()))
