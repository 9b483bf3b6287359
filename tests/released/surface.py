"""The public names and the commands as plain data. `python surface.py` prints them, to pin a release."""

import dataclasses
import enum
import inspect
import json

import typer

import napari_doublemodel
from napari_doublemodel.cli.commands import app


def _arguments(thing):
    if hasattr(thing, "model_fields"):
        return {name: repr(field.default) for name, field in thing.model_fields.items()}
    if isinstance(thing, enum.EnumMeta):
        return {member.name: member.value for member in thing}
    if isinstance(thing, type) and not dataclasses.is_dataclass(thing):
        return {base.__name__: "base" for base in thing.__bases__}
    return {
        name: f"{place if each.kind == each.POSITIONAL_OR_KEYWORD else 'keyword'}: {each.default!r}"
        for place, (name, each) in enumerate(inspect.signature(thing).parameters.items())
    }


def _members(thing):
    own = vars(thing).items() if dataclasses.is_dataclass(thing) else ()
    return {f".{name}": "property" for name, member in own if isinstance(member, property)}


def surface():
    things = {name: getattr(napari_doublemodel, name) for name in napari_doublemodel.__all__}
    names = {name: _arguments(thing) | _members(thing) for name, thing in things.items()}
    commands = {
        f"doublemodel {name}": {
            flag: "required" if each.required else "switch" if getattr(each, "is_flag", False) else "value"
            for each in command.params
            for flag in (*each.opts, *each.secondary_opts)
        }
        for name, command in typer.main.get_command(app).commands.items()
    }
    return names | commands


if __name__ == "__main__":
    print(json.dumps(surface(), indent=1))
