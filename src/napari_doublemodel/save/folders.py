"""Writing a set of files into a folder that may hold the user's own."""

import os
import shutil
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.save.atomic import flush, move
from napari_doublemodel.save.drafts import draft_beside
from napari_doublemodel.save.ownership import (
    check_writable,
    digest,
    is_source,
    own_files,
    refuse_foreign,
    refuse_source,
)

EXPORT_RECORD = "export.json"
MEASURE_RECORD = "measure.json"
VIEWS_RECORD = "views.json"
_OF_RUNS = ("compare.json", "run.json")
_OF_OTHERS = (EXPORT_RECORD, MEASURE_RECORD, VIEWS_RECORD)
_RECORDS = (*_OF_RUNS, *_OF_OTHERS)


def _ours(folder: Path, names: Collection[str]) -> set[str]:
    """What the files of these `names` may replace: only those of their own kind. So an export never replaces a run."""
    records = [record for record in _OF_OTHERS if record in names] or _OF_RUNS
    return {name for record in records for name in own_files(folder, record)}


def _files(draft: Path) -> list[Path]:
    """On some disks macOS adds a hidden companion to each, which follows it by itself."""
    return [path for path in sorted(draft.iterdir()) if not path.name.startswith(".")]


def check_folder(folder: Path, names: Collection[str], overwrite: bool, sources: Sequence[str | Path] = ()) -> None:
    """Refuse a folder in which writing these files would cost the user one."""
    check_writable(folder)
    taken = [name for name in names if os.path.lexists(folder / name)]
    ours = _ours(folder, names) if taken else set()
    for name in taken:
        if is_source(folder / name, sources):
            raise refuse_source(folder / name)
        if name not in ours:
            raise refuse_foreign(folder / name)
    if taken and not overwrite:
        raise InputError(f"{folder} already holds {taken[0]}. Choose another folder, or pass --overwrite.")


def listing(draft: Path, but: Collection[str] = ()) -> dict[str, str]:
    """The files so far, with their digests. A record that holds this may later replace them."""
    return {path.name: digest(path) for path in _files(draft) if path.name not in but}


@contextmanager
def new_files(folder: Path, overwrite: bool, sources: Sequence[str | Path]) -> Iterator[Path]:
    """A temporary folder whose files replace an earlier result in `folder`. Other files there are left alone."""
    check_writable(folder)
    existed = folder.exists()
    draft = draft_beside(folder / "x" if existed else folder)
    draft.mkdir()
    try:
        yield draft
        for path in _files(draft):
            flush(path)
        if existed:
            _swap(draft, folder, overwrite, sources)
        else:
            move(draft, folder, shown_as=folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _swap(draft: Path, folder: Path, overwrite: bool, sources: Sequence[str | Path]) -> None:
    new = sorted((path.name for path in _files(draft)), key=lambda name: (name in _RECORDS, name))
    # A source that would only be written again as it is, as a region may be, stays where it is.
    kept = [name for name in new if is_source(folder / name, sources) and digest(folder / name) == digest(draft / name)]
    new = [name for name in new if name not in kept]
    check_folder(folder, new, overwrite, sources)
    stale = _ours(folder, new) - {*new, *kept} if overwrite else set()
    old = [name for name in (*new, *stale) if (folder / name).exists() and not is_source(folder / name, sources)]
    aside = draft_beside(folder / "x").with_suffix(".old")  # no draft, so a crash cannot cost the old files
    # Without its record a folder is not taken for a whole run, so that is the first to go and the last to arrive.
    moves = [(folder / name, aside / name) for name in sorted(old, key=lambda name: name not in _RECORDS)]
    moves += [(draft / name, folder / name) for name in new]
    aside.mkdir()
    done = []
    try:
        for source, target in moves:
            done.append((source, target))
            move(source, target, shown_as=folder / source.name)
    except BaseException:
        for source, target in reversed(done):
            if not source.exists():
                move(target, source, shown_as=target)
        aside.rmdir()
        raise
    shutil.rmtree(aside, ignore_errors=True)
