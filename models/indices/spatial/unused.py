"""The settings of a spatio-temporal model that change nothing, each with the reason."""

from models.indices import expressions
from models.indices.spatial.settings import SpatialSettings


def spatial_keys(settings: SpatialSettings) -> dict[str, str]:
    """Returns the keys of the settings that would change nothing, with the reasons."""
    unused: dict[str, str] = {}
    formulas = settings.formulas
    if settings.mesh.vertices:
        unused |= dict.fromkeys(("mesh.knots", "mesh.placement"), "the mesh is supplied")
    if not settings.has_fields:
        keys = ("mesh.knots", "mesh.placement", "mesh.vertices", "mesh.triangles")
        unused |= dict.fromkeys((*keys, "fields.anisotropy"), "the model has no fields")
        if not any(formula.groups for formula in formulas.values()):
            unused["bias_correction"] = "the model has no random effects"
    if "encounter" in formulas and not formulas["encounter"].fields:
        unused["encounter_fields.anisotropy"] = "the encounter part has no fields"
    encounter = settings.encounter_fields
    if encounter and "anisotropy" in encounter.model_fields_set and not formulas["positive"].fields:
        unused["fields.anisotropy"] = "the positive part has no fields"
    texts = [name for formula in formulas.values() for name in formula.variables]
    texts += settings.alternative_variables
    in_terms = {column for text in texts for column in expressions.columns_in(text)}
    for name, inputs in settings.components.items():
        if in_terms.isdisjoint(f"{name}{number + 1}" for number in range(len(inputs))):
            unused[f"components.{name}"] = f"the formula has no term such as {name}1"
        in_terms |= set(inputs)
    for index, name in enumerate(settings.catchability):
        if name not in in_terms and name not in settings.at:
            unused[f"catchability.{index}"] = f"{name} is in no term but the offset or response"
    return unused
