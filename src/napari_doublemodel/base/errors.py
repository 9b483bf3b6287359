"""The one error that users are meant to see."""

from collections.abc import Sequence


class InputError(ValueError):
    """A file, array or setting cannot be used. The message names the cause and the remedy.

    Examples
    --------
    >>> try:
    ...     open_scan("absent.tif")
    ... except InputError as error:
    ...     print(str(error).endswith("does not exist. Check the path."))
    True
    """


class AmbiguousError(InputError):
    """Several readings fit. Setting `option` to one of `choices` settles it."""

    def __init__(self, message: str, option: str = "", choices: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.option = option
        self.choices = tuple(choices)


class OptionError(InputError):
    """An option cannot have a value. Its arguments are the message for Python, and that for the flags and the dock."""

    def __str__(self) -> str:
        return str(self.args[0])


class OptionTypeError(OptionError, TypeError):
    """The value is not even of the right type."""


class CannotResumeError(InputError):
    """An output was begun with other settings or data. Its arguments are the cause and the remedy."""

    def __str__(self) -> str:
        return " ".join(self.args)


class InUseError(InputError):
    """Windows neither replaces nor deletes a file that another program has open."""

    def __init__(self, path: object) -> None:
        super().__init__(path)

    def __str__(self) -> str:
        return f"{self.args[0]} is open in another program, or is read-only. Close it there, and try again."


def explain(error: BaseException) -> str:
    """Any error as a sentence."""
    if isinstance(error, OptionError):
        return str(error.args[1])
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return "The computer ran out of memory. Use a smaller grid, more binning or fewer views."
    if isinstance(error, OSError):
        where = f" ({error.filename})" if error.filename else ""
        what = error.strerror or "A file could not be read or written completely"
        if isinstance(error, PermissionError):
            return f"{what}{where}. Close it in any other program, and check its permissions."
        return f"{what}{where}. Check the path, its permissions and the free disk space."
    return f"Something unexpected went wrong ({type(error).__name__}: {error})."
