"""A *draft* is a hidden file or folder that takes its real name once it is whole.

Its name says which process on which computer writes it. So the draft of a process that was killed can be told from one
that is still being written, and removed.
"""

import os
import re
import secrets
import shutil
import socket
import time
import zlib
from contextlib import suppress
from pathlib import Path

import psutil

_DRAFT = re.compile(r"\.(?:(?P<computer>[0-9a-f]{4})(?P<process>[0-9a-f]{8}))?[0-9a-f]{8}\.partial(\.\w+)?")
# A draft of another computer, or of an earlier release, counts as left behind after so long without a change.
_LONGEST_PAUSE_S = 24 * 3600


def _this_computer() -> str:
    return f"{zlib.crc32(socket.gethostname().encode()) % 2**16:04x}"


def draft_beside(path: Path) -> Path:
    """An unused name in the same folder, and so on the same disk. The folder is made if need be."""
    path.parent.mkdir(parents=True, exist_ok=True)
    suffix = path.suffix if re.fullmatch(r"\.\w+", path.suffix) else ""
    return path.with_name(f".{_this_computer()}{os.getpid():08x}{secrets.token_hex(4)}.partial{suffix}")


def _is_left_behind(path: Path) -> bool:
    if (name := _DRAFT.fullmatch(path.name)) is None:
        return False
    if name["computer"] != _this_computer():
        return time.time() - path.lstat().st_mtime > _LONGEST_PAUSE_S
    try:
        return bool(psutil.Process(int(name["process"], 16)).status() == psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return True


def remove_dead_drafts(folder: Path) -> None:
    """Clear a folder of the drafts that nobody is writing any more."""
    for path in folder.glob(".*.partial*"):
        with suppress(OSError, psutil.Error):
            if _is_left_behind(path):
                shutil.rmtree(path) if path.is_dir() else path.unlink()
