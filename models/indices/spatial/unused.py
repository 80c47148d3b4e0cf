"""The settings of a spatio-temporal model that change nothing, each with why."""

from models.indices import expressions
from models.indices.spatial.settings import SpatialSettings


def spatial_keys(settings: SpatialSettings) -> dict[str, str]:
    unused, formulas = dict[str, str](), settings.formulas
    if settings.mesh.vertices:
        unused |= dict.fromkeys(("mesh.knots", "mesh.placement"), "the mesh is supplied")
    if not settings.has_fields:
        keys = ("mesh.knots", "mesh.placement", "mesh.vertices", "mesh.triangles")
        unused |= dict.fromkeys((*keys, "fields.anisotropy"), "the model has no fields")
        if not any(formula.groups for formula in formulas.values()):
            unused["bias_correction"] = "the model has no random effects"
    if "encounter" in formulas and not formulas["encounter"].fields:
        unused["encounter_fields.anisotropy"] = "the encounter part has no fields"
    own = settings.encounter_fields
    if own and "anisotropy" in own.model_fields_set and not formulas["positive"].fields:
        unused["fields.anisotropy"] = "the positive part has no fields"
    texts = [name for formula in formulas.values() for name in formula.variables]
    if settings.selection:
        texts += [name for others in settings.selection.alternatives.values() for name in others]
    in_terms = {column for text in texts for column in expressions.columns_in(text)}
    for name, inputs in settings.components.items():
        if in_terms.isdisjoint(f"{name}{number + 1}" for number in range(len(inputs))):
            unused[f"components.{name}"] = f"the formula has no term such as {name}1"
        in_terms |= set(inputs)
    for place, name in enumerate(settings.catchability):
        if name not in in_terms and name not in settings.at:
            unused[f"catchability.{place}"] = f"{name} is in no term but the offset or response"
    return unused
