"""The entry point. It imports nothing heavy, so that it can already catch an interrupt while the rest loads."""

import os
import signal
import sys
import threading
from collections.abc import Callable
from pathlib import Path

_BAD_INPUT = 2
_INTERRUPTED = 130
_ERROR_ICON = 0x10


def _print(sentence: str) -> None:
    print(f"Error: {sentence}", file=sys.stderr)


def _show(sentence: str) -> None:
    """With no console, an error needs a window of its own."""
    _print(sentence)
    if sys.platform == "win32":
        import ctypes

        ctypes.windll.user32.MessageBoxW(None, sentence, "Double Model CT", _ERROR_ICON)


def _run(words: list[str], report: Callable[[str], None]) -> None:
    from napari_doublemodel.base.errors import InputError, explain
    from napari_doublemodel.cli.commands import app

    try:
        # No Windows shell expands "~". Typer would, but it would also take the brackets in a name for wildcards.
        words = [os.path.expanduser(word) if sys.platform == "win32" else word for word in words]  # noqa: PTH111
        app(words, prog_name="doublemodel", windows_expand_args=False)
    except (InputError, OSError, MemoryError) as error:
        report(explain(error))
        sys.exit(_BAD_INPUT)


def windowed() -> None:
    """`doublemodel gui` with no console. Windows then gives Python no streams, which libraries still write to."""
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, Path(os.devnull).open("w", encoding="utf-8"))  # noqa: SIM115
    _main(["gui", *sys.argv[1:]], _show)


def main() -> None:
    """The `doublemodel` command."""
    _main(sys.argv[1:], _print)


def _main(words: list[str], report: Callable[[str], None]) -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a legacy console must not crash on a file's name
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # as a batch system ends a job
    try:
        try:
            _run(words, report)
        except (ImportError, RuntimeError) as error:
            # Extension modules and class creation wrap an interrupt that reaches them.
            if "KeyboardInterrupt" in repr((error, error.__cause__, error.__context__)):
                raise KeyboardInterrupt from None
            raise
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        sys.exit(_INTERRUPTED)
    except SystemExit as leaving:
        if leaving.code == _INTERRUPTED:
            print("Interrupted.", file=sys.stderr)
        raise
