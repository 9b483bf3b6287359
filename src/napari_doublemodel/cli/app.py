"""The entry point. It imports nothing heavy, so that it can already catch an interrupt while the rest loads."""

import signal
import sys
import threading

_BAD_INPUT, _INTERRUPTED = 2, 130


def _run() -> None:
    from napari_doublemodel.base.errors import InputError, explain
    from napari_doublemodel.cli.commands import app

    try:
        app(prog_name="doublemodel")
    except (InputError, OSError, MemoryError) as error:
        print(f"Error: {explain(error)}", file=sys.stderr)
        sys.exit(_BAD_INPUT)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a legacy console must not crash on a file's name
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # as a batch system ends a job
    try:
        try:
            _run()
        except (ImportError, RuntimeError) as error:
            # Extension modules and class creation wrap an interrupt that reaches them.
            raise (
                KeyboardInterrupt if "KeyboardInterrupt" in repr((error, error.__cause__, error.__context__)) else error
            ) from None
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        sys.exit(_INTERRUPTED)
    except SystemExit as leaving:
        if leaving.code == _INTERRUPTED:
            print("Interrupted.", file=sys.stderr)
        raise
