"""SS3's option codes, in a table for each process that maps them to Otolith's forms.

To import a form that the model has gained, give its code a line here, in place of `Missing`.
Selectivity's tables are in `selectivity.py`, as its patterns differ in how they are read.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

from ingest.importers.ss3.tokens import Findings

Supported = TypeVar("Supported")


@dataclass(frozen=True)
class Form:
    name: str  # in Otolith's settings
    parameters: tuple[str, ...] = ()  # Otolith's key for each parameter line, in SS3's order
    is_default: bool = False  # if so, the settings need not name it

    def choice(self, key: str = "form") -> dict[str, str]:
        """Returns the setting that chooses this form."""
        return {} if self.is_default else {key: self.name}


@dataclass(frozen=True)
class Missing:
    """An option of SS3 that Otolith does not have."""

    description: str


def supported(option: Supported | Missing, findings: Findings) -> Supported:
    """Returns the option, or stops the import if it is missing, as its lines cannot be followed."""
    if isinstance(option, Missing):
        findings.stop(option.description)
    assert not isinstance(option, Missing)
    return option


# With no line for natural_mortality, the control file lists M at each age.
MORTALITY: Mapping[int, Form | Missing] = {
    0: Form("as_stated", ("natural_mortality",), is_default=True),
    1: Missing("natural mortality at breakpoints"),
    2: Missing("natural mortality by Lorenzen's curve"),
    3: Form("as_stated", is_default=True),
    4: Missing("natural mortality interpolated by season"),
    5: Missing("natural mortality by maturity"),
    6: Missing("natural mortality by Lorenzen's curve"),
}

GROWTH: Mapping[int, Form | Missing] = {
    1: Form("von_bertalanffy", ("young_length", "old_length", "k"), is_default=True),
    2: Missing("Richards's growth"),
    3: Missing("K by age"),
    4: Missing("K by age"),
    5: Missing("K by age"),
    6: Missing("growth model 6"),
    7: Missing("growth model 7"),
    8: Missing("growth cessation"),
}

# Every option has the two lines a and b.
FECUNDITY: Mapping[int, Form | Missing] = {
    1: Form("per_kg"),
    2: Form("length_power"),
    3: Form("weight_power"),
    4: Missing("fecundity linear in length or weight"),
    5: Missing("fecundity linear in length or weight"),
}

# The parameters are those between log_r0 and sigma.
STOCK_RECRUIT: Mapping[int, Form | Missing] = {
    1: Missing("stock-recruitment curve 1"),
    2: Missing("Ricker's curve"),
    3: Form("beverton_holt", ("steepness",), is_default=True),
    4: Missing("recruitment with no curve"),
    5: Missing("the hockey-stick curve"),
    6: Missing("the flat-topped Beverton-Holt curve"),
    7: Missing("the survival curve"),
    8: Missing("Shepherd's curve"),
    9: Missing("the Ricker power curve"),
    10: Missing("Beverton-Holt by alpha and beta"),
}

# Any higher code is the Tweedie.
COMPOSITION_LIKELIHOODS: Mapping[float, Form] = {
    0: Form("multinomial", is_default=True),
    1: Form("dirichlet_multinomial", ("log_theta",)),
    2: Form("dirichlet_saturating", ("log_theta",)),
}

# Any other code is the degrees of freedom of Student's t.
INDEX_LIKELIHOODS: Mapping[int, Form | Missing] = {
    -1: Missing("normal errors of an index"),
    0: Form("lognormal", is_default=True),
    1: Missing("bias-corrected lognormal errors of an index"),
}
STUDENTS_T = Missing("Student's t errors of an index")
