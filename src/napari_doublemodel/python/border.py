"""What happens around every public function: its types are checked, its progress shows, and its errors speak Python."""

import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from numbers import Real
from os import PathLike
from typing import Any

from tqdm import tqdm

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import USUAL_ON_PROGRESS
from napari_doublemodel.choose.records import Result
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.export.options import ExportOptions
from napari_doublemodel.scan.geometry import Geometry
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.scan import Scan
from napari_doublemodel.volume.options import VolumeOptions
from napari_doublemodel.volume.outcome import Volume

# Work that is done sooner than this shows no bar.
_PATIENCE_S = 2
_REDRAW_S = 0.2

_Kind = tuple[Callable[[object], bool], str]


def _one_of(*types: type) -> Callable[[object], bool]:
    return lambda value: isinstance(value, types)


def _is_data(value: object) -> bool:
    return isinstance(value, str | PathLike | list | tuple) or hasattr(value, "__array__") or hasattr(value, "shape")


_PATH: _Kind = _one_of(str, PathLike), "a path"
_NUMBER: _Kind = _one_of(Real), "a number"
_CALLBACK: _Kind = callable, "a function"
# By the argument's name, or by the function's and the argument's: what it must be, and that in words.
_KINDS: dict[str, _Kind] = {
    "path": (_is_data, "a path or an array"),
    "load_run.path": _PATH,
    "scan": (_one_of(Scan), "a Scan, which open_scan(path_or_array, ScanOptions(angles=...)) returns"),
    "geometry": (_one_of(Geometry), "a Geometry, such as Geometry(angles_deg, n_bins) or scan.geometry"),
    "options": (_one_of(ScanOptions), "ScanOptions, such as ScanOptions(pitch_mm=0.1)"),
    "settings": (_one_of(Settings), "Settings, such as Settings(target='auto')"),
    "volume": (_one_of(VolumeOptions), "VolumeOptions, such as VolumeOptions(rows=slice(10, 20))"),
    "result": (_one_of(Result, Volume, str, PathLike), "a Result, a Volume, or the folder of one"),
    "save_run.result": (_one_of(Result), "a Result, which choose_alpha returns"),
    "name": (_one_of(str), "a name, such as 'walnut'"),
    **dict.fromkeys(("out", "folder", "mesh"), _PATH),
    **dict.fromkeys(("threshold", "pixel_size_mm"), _NUMBER),
    **dict.fromkeys(("on_step", "on_progress"), _CALLBACK),
}


def _check_types(function: Callable[..., Any], arguments: tuple[Any, ...], keywords: dict[str, Any]) -> None:
    signature = inspect.signature(function)
    for name, value in signature.bind(*arguments, **keywords).arguments.items():
        kind = _KINDS.get(f"{function.__name__}.{name}") or _KINDS.get(name)
        is_left_blank = value is None and signature.parameters[name].default is None
        if kind is not None and not is_left_blank and not kind[0](value):
            raise TypeError(f"In {function.__name__}, {name} must be {kind[1]}. It was given a {type(value).__name__}.")


def _with_argument_names(message: str) -> str:
    for model in (ScanOptions, Settings, VolumeOptions, ExportOptions):
        message = model.with_argument_names(message)
    return message.replace("--overwrite", "overwrite=True").replace("(--", "(")


def _is_watched() -> bool:
    """In a notebook or a terminal. A log file needs no bar."""
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


@contextmanager
def _progress_bar() -> Iterator[None]:
    if not _is_watched():
        yield
        return
    layout = "{desc} |{bar}| {elapsed}"
    with tqdm(total=1.0, bar_format=layout, delay=_PATIENCE_S, mininterval=_REDRAW_S, miniters=0, leave=False) as bar:

        def show(text: str, fraction: float | None) -> None:
            bar.set_description_str(text, refresh=False)
            bar.update(min(fraction or 0.0, 1.0) - bar.n)

        token = USUAL_ON_PROGRESS.set(show)
        try:
            yield
        finally:
            USUAL_ON_PROGRESS.reset(token)


def public(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function as users get it. Our own code calls it bare, so the commands' errors keep their flags."""

    @wraps(function)
    def guarded(*arguments: Any, **keywords: Any) -> Any:
        _check_types(function, arguments, keywords)
        try:
            with _progress_bar():
                return function(*arguments, **keywords)
        except InputError as error:
            error.args = tuple(_with_argument_names(each) if isinstance(each, str) else each for each in error.args)
            raise

    guarded.__module__ = "napari_doublemodel"  # so that pickle finds it there
    return guarded
