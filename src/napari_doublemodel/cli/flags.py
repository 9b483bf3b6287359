"""Flags made from the option models, so that the command line cannot drift from the dock."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, get_args

import typer

from napari_doublemodel.base.options import Options

Command = Callable[..., None]
_METAVARS = {
    "tilt_deg": "DEG|auto",
    "hardening": "C|auto",
    "max_attenuation": "X|auto",
    "support": "FILE",
    "central_row": "R",
    "_mm": "MM",
    "_deg": "DEG",
    "_px": "PX|auto",
    "angles": "FIRST:STEP|FILE",
    "target": "S|auto",
    "rows": "A:B",
}


def _parameter(model: type[Options], name: str) -> inspect.Parameter:
    field = model.model_fields[name]
    kinds = (field.annotation, *get_args(field.annotation))
    choices = ", ".join(model.extra(name, "choices"))
    default = model.extra(name, "blank") or str(field.default)
    usual = "N" if int in kinds else "X" if float in kinds else "NAME"
    flag = typer.Option(
        None,
        model.extra(name, "flag"),
        help=f"{field.description}{f' One of: {choices}.' if choices else ''} Default: {default}.",
        metavar=None if bool in kinds else next((text for end, text in _METAVARS.items() if name.endswith(end)), usual),
        show_default=False,
    )
    # Values stay text here: the model converts them, and words the errors.
    kind = bool | None if bool in kinds else str | None
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=flag, annotation=kind)


def with_flags(*models: type[Options]) -> Callable[[Command], Command]:
    """Replace a command's `**flags` by a flag for every field of the models."""

    def decorate(command: Command) -> Command:
        own = [each for each in inspect.signature(command).parameters.values() if each.kind != each.VAR_KEYWORD]
        added = [_parameter(model, name) for model in models for name in model.model_fields]
        vars(command)["__signature__"] = inspect.Signature([*own, *added])
        command.__annotations__.update({each.name: each.annotation for each in added})
        return command

    return decorate


def given(model: type[Options], flags: Mapping[str, Any]) -> dict[str, Any]:
    """The model's fields that were set on the command line."""
    return {name: flags[name] for name in model.model_fields if flags.get(name) is not None}
