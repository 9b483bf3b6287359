"""A sinogram as CSV or text: one view on each line."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_doublemodel.base.arrays import F64
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.read.angle_list import ANGLE_NAME, cells_of
from napari_doublemodel.read.text import angle_unit, read_lines, to_number
from napari_doublemodel.read.wishes import Wishes
from napari_doublemodel.scan.raw import RawScan

_MOST_BYTES = 2**28
_LEAST_COLUMNS = 4
# A spreadsheet's errors begin with # too.
_COMMENT = re.compile(r"%|#(?!N/A|[A-Z/0]+[!?])")
_MISSING = re.compile(r"|[-+]?(nan|inf(inity)?)|#?n/?a", re.IGNORECASE)


def _lines(path: Path) -> list[tuple[int, str]]:
    lines = enumerate(read_lines(path, _MOST_BYTES, keep_tabs=True), 1)
    return [(number, line) for number, line in lines if line.strip(",;\t\"' ") and not _COMMENT.match(line)]


def _delimiter(line: str) -> str:
    bare = re.sub(r'"[^"]*"', "0", line)
    spaced = len(re.findall(r"\d +[-+\d.]", bare)) >= _LEAST_COLUMNS - 1
    return next((mark for mark in ";\t|" if mark in bare), " " if spaced or "," not in bare else ",")


def _is_data(cells: list[str]) -> bool:
    return len(cells) >= _LEAST_COLUMNS and [to_number(cell) for cell in cells].count(None) < len(cells) / 2


def looks_like_one(path: Path) -> bool:
    """Whether a text file holds a table of numbers."""
    return any(_is_data(cells_of(line, _delimiter(line))) for _, line in _lines(path)[:50])


def _value(path: Path, number: int, cell: str) -> float:
    if (value := to_number(cell)) is None and not _MISSING.fullmatch(cell):
        raise InputError(f"Line {number} of {path.name} has {cell[:40]!r} where a number should be. Correct it.")
    return np.nan if value is None else value


def _counts_up(values: F64) -> bool:
    return bool(values.size > 2 and values[0] in (0, 1) and (np.diff(values) == 1).all())


def _check_marks(path: Path, rows: list[list[str]], warnings: list[str]) -> None:
    """A mark that always has three digits after it, and never a zero before it, may group thousands."""
    for mark, name in ((",", "comma"), (".", "point")):
        marked = [cell for cells in rows for cell in cells[1:] if mark in cell]
        if mark == "," and not marked:
            marked = [cells[0] for cells in rows if mark in cells[0]]
        if not marked or not all(re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+", cell) for cell in marked):
            continue
        doubt = f"In {path.name}, the {name} in {marked[0]} could mark decimals or thousands."
        # Among whole numbers or millions, the wrong reading would not even be right up to scale.
        if mark == "," or any(cell.count(mark) != 1 and to_number(cell) for cells in rows for cell in cells[1:]):
            raise InputError(f"{doubt} Save it without thousands marks, or with more decimals.")
        warnings.append(f"{doubt} It was read as decimals; if it is not, save the file without it.")


def _numbers(path: Path, warnings: list[str]) -> tuple[F64, list[str]]:
    """The table, and the heading of each column, from all the lines above it."""
    lines = _lines(path)
    delimiter = _delimiter(lines[len(lines) // 2][1]) if lines else ","
    rows = [(number, cells_of(line, delimiter)) for number, line in lines]
    first = next((k for k, (_, cells) in enumerate(rows) if _is_data(cells)), None)
    if first is None:
        raise InputError(
            f"{path.name} is not a sinogram: no line has {_LEAST_COLUMNS} or more numbers. "
            "If it lists angles, give it with --angles."
        )
    labels = [to_number(cell) for cell in rows[first][1]]
    if labels[0] is None:
        labels = labels[1:]
    if None not in labels and _counts_up(np.array(labels, float)):
        first += 1  # the columns' numbers, as pandas writes them
    width = len(rows[len(rows) // 2][1])
    for number, cells in rows[first:]:
        if len(cells) != width:
            raise InputError(
                f"Line {number} of {path.name} has {len(cells)} columns, and others have {width}. Correct it."
            )
    _check_marks(path, [cells for _, cells in rows[first:]], warnings)
    above = [cells for _, cells in rows[:first] if len(cells) == width]
    above = above or [[cells[0]] for _, cells in rows[:first][-1:] if cells]
    headings = [" ".join(column).strip() for column in zip(*above, strict=True)]
    return np.array([[_value(path, number, cell) for cell in cells] for number, cells in rows[first:]]), headings


def read(path: Path, wishes: Wishes) -> RawScan:
    """The table, with the angles from a column that is headed so."""
    warnings: list[str] = []
    return replace(_scan(path, *_numbers(path, warnings)), warnings=tuple(warnings))


def _scan(path: Path, values: F64, headings: list[str]) -> RawScan:
    first = values[:, 0]
    steps = np.diff(values[:, 0])
    # Where every column is headed as an angle, each is a view.
    if len(named := [column for column, heading in enumerate(headings) if ANGLE_NAME.search(heading)]) == 1:
        (column,) = named
        heading = headings[named[0]]
        note = f"Column {column + 1}, {heading!r}, holds the angles."
        rest = np.delete(values, column, axis=1)
        return RawScan(path.stem, rest, True, path, values[:, column], angle_unit(heading), notes=(note,))
    if _counts_up(first) or (steps.size > 4 and steps[0] and np.allclose(steps, steps[0], rtol=1e-2, atol=0)):
        return RawScan(
            path.stem, values[:, 1:], path=path, notes=("The first column only labels the lines, and was left out.",)
        )
    return RawScan(path.stem, values, path=path)
