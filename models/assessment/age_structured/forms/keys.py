"""Gives a settings class the keys that a table of forms needs."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal, TypeVar

from pydantic import create_model, model_validator

from models.assessment.age_structured.forms.base import Form, ParameterSpec, parameter_specs
from models.assessment.age_structured.parameter_settings import Parameter
from models.base import ModelSettings

Settings = TypeVar("Settings", bound=ModelSettings)
Decorator = Callable[[type[Settings]], type[Settings]]


def form_name(settings: ModelSettings, forms: Mapping[str, Form], key: str = "form") -> str:
    """Returns the name of the form that the settings choose, or else of the table's first."""
    return getattr(settings, key, next(iter(forms)))


def _extended(base: type[Settings], **definitions: Any) -> type[Settings]:
    """A subclass that takes the name of its base, so that it can be pickled in its stead."""
    return create_model(
        base.__name__,
        __base__=base,
        __module__=base.__module__,
        __doc__=base.__doc__,
        **definitions,
    )


def with_parameter_keys(specs: Iterable[ParameterSpec], annotation: Any = Parameter) -> Decorator:
    """Returns a class decorator that adds an optional key for each parameter that has none."""

    def decorate(base: type[Settings]) -> type[Settings]:
        missing = [spec.name for spec in specs if spec.name not in base.model_fields]
        if not missing:
            return base
        return _extended(base, **dict.fromkeys(missing, (annotation | None, None)))

    return decorate


def with_choice_key(forms: Mapping[str, Form], key: str) -> Decorator:
    """Returns a class decorator that makes `key` take the name of one of the forms.

    A table of one form leaves no choice, and so has no key.
    """

    def decorate(base: type[Settings]) -> type[Settings]:
        if len(forms) == 1:
            return base
        names = tuple(forms)
        return _extended(base, **{key: (Literal[names], names[0])})

    return decorate


def with_forms(forms: Mapping[str, Form], key: str = "form") -> Decorator:
    """Returns a class decorator that adds the choice of a form, and every form's parameters.

    The class then refuses a parameter that the chosen form does not have. A parameter that the
    class requires, but that some form lacks, is required only with the forms that have it.
    """
    specs = parameter_specs(forms)
    of_some = {spec.name for spec in specs}
    of_all = of_some.intersection(*(form.keys for form in forms.values()))

    def decorate(base: type[Settings]) -> type[Settings]:
        extended = with_choice_key(forms, key)(with_parameter_keys(specs)(base))
        if extended is base:
            return base
        relaxed = {
            name: (field.rebuild_annotation() | None, None)
            for name, field in base.model_fields.items()
            if field.is_required() and name in of_some - of_all
        }

        def has_the_keys_of_its_form(settings: Settings) -> Settings:
            name = form_name(settings, forms, key)
            of_form = set(forms[name].keys)
            if unwanted := settings.model_fields_set & (of_some - of_form):
                raise ValueError(f'the {key} "{name}" has no {min(unwanted)}')
            if missing := (of_form & relaxed.keys()) - settings.model_fields_set:
                raise ValueError(f'the {key} "{name}" needs {min(missing)}')
            return settings

        validator = model_validator(mode="after")(has_the_keys_of_its_form)
        validators = {f"_has_the_keys_of_its_{key}": validator}
        return _extended(extended, __validators__=validators, **relaxed)

    return decorate
