"""Observations grouped by the form of their likelihood, so that each form sees only its own."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from models.arrays import Array, Float, Int
from models.assessment.age_structured.forms.base import Values
from models.jax64 import jnp

Rows = slice | Int[Array, "member"]


class FormGroup(NamedTuple):
    rows: Int[Array, "member"]
    parameters: dict[str, Int[Array, "member"]]  # the indices of each row's parameters

    def parameter_values(self, values: Float[Array, "parameter"]) -> Values:
        """Returns each of the form's parameters, for each row."""
        return {name: values[indices] for name, indices in self.parameters.items()}


def group_by_form(
    fleets: Int[np.ndarray, "row"],
    forms: Mapping[int, str],
    parameters: Mapping[int, Mapping[str, int]],
) -> dict[str, FormGroup]:
    """Returns the rows of each form in use, from each fleet's form and its parameters' indices."""
    groups = {}
    for name in sorted(set(forms.values())):
        rows = np.flatnonzero([forms[fleet] == name for fleet in fleets])
        of_rows = [parameters[fleet] for fleet in fleets[rows]]
        indices = {key: np.array([of_row[key] for of_row in of_rows]) for key in of_rows[0]}
        groups[name] = FormGroup(rows, indices)
    return groups


def map_forms(
    function: Callable[[str, Rows, Values], Float[Array, "member"]],
    groups: Mapping[str, FormGroup],
    values: Float[Array, "parameter"],
) -> Float[Array, "row"]:
    """Returns `function(form's name, its rows, their parameters)`, in the order of all the rows."""
    if len(groups) == 1:
        ((name, group),) = groups.items()
        return function(name, slice(None), group.parameter_values(values))
    result = jnp.zeros(sum(group.rows.size for group in groups.values()))
    for name, group in groups.items():
        of_group = function(name, group.rows, group.parameter_values(values))
        result = result.at[group.rows].set(of_group)
    return result
