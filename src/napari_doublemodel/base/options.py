"""The base of the frozen models that own every default, limit and help text."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, field_validator

from napari_doublemodel.base.errors import InputError, OptionError, OptionTypeError


def option(
    default: Any,
    title: str,
    flag: str,
    text: str,
    blank: str = "",
    choices: Mapping[str, str] | None = None,
    **limits: Any,
) -> Any:
    """A field with its label, flag and help text, what blank means, and the labels of its choices."""
    extra: dict[str, Any] = {"flag": flag, "blank": blank, "choices": dict(choices or {})}
    return Field(default, title=title, description=text, json_schema_extra=extra, **limits)


class Options(BaseModel):
    """Checked once, when made; a bad value raises `InputError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __init__(self, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise self._refusal(error) from None

    @field_validator("*")
    @classmethod
    def _among_choices(cls, value: Any, info: ValidationInfo) -> Any:
        choices = cls.extra(str(info.field_name), "choices")
        if choices and value is not None and value not in choices:
            raise ValueError(f"it should be one of {', '.join(choices)}")
        return value

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some values changed."""
        return type(self)(**{**self.model_dump(exclude_unset=True), **changes})

    def with_flags(self, words: Sequence[str]) -> Self:
        """A copy with these command-line words applied. Flags of other models are passed over."""
        changes: dict[str, Any] = {}
        for name in type(self).model_fields:
            on, _, off = self.extra(name, "flag").partition("/")
            for word, following in zip(words, [*words[1:], ""], strict=False):
                if word not in (on, off):
                    continue
                if off:  # a switch, which has one flag for each state
                    changes[name] = word == on
                else:
                    changes[name] = following
        return self.replace(**changes)

    @classmethod
    def extra(cls, name: str, key: str) -> Any:
        """A field's `flag`, `blank` or `choices`."""
        extra = cls.model_fields[name].json_schema_extra
        assert isinstance(extra, dict)
        return extra[key]

    def __repr__(self) -> str:
        given = ", ".join(f"{name}={value!r}" for name, value in self.model_dump(exclude_defaults=True).items())
        return f"{type(self).__name__}({given})"

    __str__ = __repr__

    @classmethod
    def with_argument_names(cls, message: str) -> str:
        """The message with each of this model's flags as the argument that Python has for it."""
        for name in cls.model_fields:
            on, _, off = cls.extra(name, "flag").partition("/")
            if off:
                message = re.sub(rf"{on}(?![\w-])", f"{name}=True", message)
                message = re.sub(rf"{off}(?![\w-])", f"{name}=False", message)
            else:
                message = re.sub(rf"(?<=\(){on} ([a-z0-9][a-z0-9-]*)(?=\))", rf"{name}='\1'", message)
                message = re.sub(rf"(?<=with ){on}(?![\w-])", f"the argument {name}", message)
                message = re.sub(rf"{on}(?![\w-])", name, message)
        return message

    @classmethod
    def _refusal(cls, error: ValidationError) -> InputError:
        first = error.errors()[0]
        reason = first["msg"].removeprefix("Value error, ").replace("Input should", "it should")
        if not first["loc"]:
            return OptionError(cls.with_argument_names(reason), reason)
        name = str(first["loc"][0])
        if name not in cls.model_fields:
            return InputError(f"There is no setting called {name!r}. Choose from: {', '.join(cls.model_fields)}.")
        field = cls.model_fields[name]
        refused = f"cannot be {str(first['input'])[:60]!r}: {reason.split(', unable')[0]}."
        with_flag = f"{field.title} ({cls.extra(name, 'flag')}) {refused}"
        if first["type"].endswith("_type"):
            meaning = cls.with_argument_names(str(field.description))
            return OptionTypeError(f"{field.title} ({name}) {refused} {meaning}", with_flag)
        return OptionError(f"{field.title} ({name}) {refused}", with_flag)
