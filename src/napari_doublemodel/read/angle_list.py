"""Angles as the user types them: FIRST:STEP, or a text or CSV file."""

import csv
import re
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from napari_doublemodel.base.arrays import F64
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.npy import load_npy
from napari_doublemodel.read.text import angle_unit, read_lines, to_number
from napari_doublemodel.scan.raw import RawScan

ANGLE_NAME = re.compile(r"angl|theta|tilt|phi(?![a-z])|omega|deg|rad(ian|(?![a-z]))", re.IGNORECASE)
_UNITS = re.compile(r"\W*(deg|rad)\w*\W*", re.IGNORECASE)
_WAYGATE_COLUMNS = {".pcj": "RS", ".pcp": "RotPos"}
_COUNTER = re.compile(r"(view|index|frame|image|number|no|n|id|projection)s?", re.IGNORECASE)
_STARTS_AS_NUMBER = re.compile(r"[\s\"',;]*([-+]?[.,]?\d|nan\b|-?inf\b)", re.IGNORECASE)


def first_and_step(text: str) -> tuple[float, float] | None:
    """The two numbers of a text such as "0:3", or None if it is something else."""
    numbers = [to_number(part) for part in text.split(":")]
    if len(numbers) == 2 and numbers[0] is not None and numbers[1] is not None:
        return numbers[0], numbers[1]
    return None


def with_typed_angles(raw: RawScan, typed: str | None) -> RawScan:
    """The scan with the angles of `--angles` in place of its own."""
    if typed is None:
        return raw
    if steps := first_and_step(typed):
        return replace(raw, angles=None, angle_steps_deg=steps)
    path = Path(typed).expanduser()
    if not path.is_file():
        raise InputError(
            f"The angles {typed!r} are neither FIRST:STEP in degrees, such as 0:3, nor a file that exists."
        )
    angles, unit = read_angles(path)
    return replace(raw, angles=angles, angle_unit=unit, angle_steps_deg=None)


def _without_nikon_preamble(lines: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """Nikon's _ctdata.txt has a table of other numbers above the one with the angles."""
    if not lines or not re.match(r"Projections?\b", lines[0][1]):
        return lines
    for k, (_, line) in enumerate(lines[:8]):
        if ANGLE_NAME.search(line):
            return lines if re.search(r"\d", line) else lines[k:]
    return lines


def _angle_cells(path: Path, header: str, body: list[tuple[int, str]]) -> tuple[list[tuple[int, str]], str]:
    """The cells that hold the angles, each with its line's number, and the heading above them."""
    delimiter = _delimiter(path, header, [line for _, line in body])
    rows = [(number, cells_of(line, delimiter)) for number, line in body]
    first_number, first_row = rows[0]
    if len(rows) == 1:
        return [(first_number, cell) for cell in first_row], header
    names = cells_of(header, delimiter)
    column = _angle_column(path, names, rows)
    return [(number, row[column]) for number, row in rows], names[column] if len(names) == len(first_row) else header


def _from_headed_table(path: Path) -> tuple[F64, str | None] | None:
    """The angles of a proper CSV file (RFC 4180), whose other columns may hold anything. None for any other file."""
    lines = read_lines(path, keep_tabs=True)
    first = next((k for k, line in enumerate(lines) if line and line[0] not in "#%"), 0)
    for delimiter in ",;\t":
        try:
            names, *rows = (row for row in csv.reader(lines[first:], delimiter=delimiter) if any(map(str.strip, row)))
        except (csv.Error, ValueError):
            continue
        named = [k for k, name in enumerate(names) if ANGLE_NAME.search(name)]
        if len(names) < 2 or len(named) != 1 or len(rows) < 2 or any(len(row) != len(names) for row in rows):
            continue
        angles = [to_number(row[named[0]]) for row in rows]
        if None not in angles:
            return np.array(angles, np.float64), angle_unit(names[named[0]])
    return None


def _from_waygate_table(path: Path) -> F64:
    """Its lines are split by tabs, of which the heading has more than the rows."""
    wanted = _WAYGATE_COLUMNS[path.suffix.lower()]
    rows = [line.lstrip(";").split() for line in read_lines(path)]
    first = next((k for k, row in enumerate(rows) if row[:1] == ["ImgNr"] and wanted in row), None)
    if first is None:
        raise InputError(f"{path.name} has no column {wanted}, in which Waygate lists the angles. Give another file.")
    column = rows[first].index(wanted)
    body = [row for row in rows[first + 1 :] if row and row[0].isdecimal()]
    angles = [to_number(row[column]) if len(row) > column else None for row in body]
    if not angles or None in angles:
        raise InputError(f"The column {wanted} of {path.name} is not complete. Copy the file again.")
    return np.array(angles, np.float64)


def read_angles(path: Path) -> tuple[F64, str | None]:
    """The angles in a file, and their unit if it says."""
    if path.suffix.lower() == ".npy":
        try:
            return np.asarray(load_npy(path), np.float64).ravel(), None
        except (ValueError, EOFError) as error:
            raise InputError(f"{path.name} is not an array of angles ({error}).") from None
    if path.suffix.lower() in _WAYGATE_COLUMNS:
        return _from_waygate_table(path), "deg"
    if from_table := _from_headed_table(path):
        return from_table

    lines = [(number, line) for number, line in enumerate(read_lines(path), 1) if line.strip(",;\t\"' ")]
    lines = _without_nikon_preamble(lines)
    texts = [line for _, line in lines]
    first = next((k for k, line in enumerate(texts) if _STARTS_AS_NUMBER.match(line) or _is_row(line, texts[:k])), None)
    if first is None:
        raise InputError(f"{path.name} holds no angles. It should have one number on each line.")
    header, units = _header(path, lines[:first])
    body = [(number, re.split(r"\s#", line)[0]) for number, line in lines[first:] if line[0] not in "#%"]
    cells, heading = _angle_cells(path, header, body)

    angles = []
    for number, cell in cells:
        if (value := to_number(re.sub(r"\s*(°|deg|rad)$", "", cell))) is None:
            raise InputError(f"Line {number} of {path.name} has {cell[:40]!r} where an angle should be. Correct it.")
        angles.append(value)
    usual = "deg" if path.suffix.lower() in (".tlt", ".rawtlt", ".ang") else None
    return np.array(angles), angle_unit(cells[0][1]) or angle_unit(heading) or angle_unit(units) or usual


def _header(path: Path, lines: list[tuple[int, str]]) -> tuple[str, str]:
    """Of the lines above the first number: the one with the column names, and a row of units below it."""
    texts = [line.lstrip("#% ") for _, line in lines]
    named = [k for k, text in enumerate(texts) if ANGLE_NAME.search(text) and not _UNITS.fullmatch(text)]
    if not named:
        return (texts[-1] if texts else ""), ""
    for number, line in lines[named[-1] + 1 :]:
        if re.match(r"#?n/?a\b|#\w+[/!?]|[^#%]*\d$", line, re.IGNORECASE):  # a value that went wrong
            raise InputError(f"Line {number} of {path.name} has {line[:40]!r} where an angle should be. Correct it.")
    return texts[named[-1]], " ".join(texts[named[-1] + 1 :])


def _is_row(line: str, above: list[str]) -> bool:
    """Whether a line that starts with text, such as a file name or a remark, has its angle in another column."""
    if line[0] in "#%":
        return False
    for header, mark in product(above[-2:], ";\t,"):
        names = cells_of(header, mark)
        cells = cells_of(line, mark)
        pairs = zip(names, cells, strict=False)
        if len(names) > 1 and any(ANGLE_NAME.search(name) and to_number(cell) is not None for name, cell in pairs):
            return not any(to_number(name) is not None for name in names)
    return " " not in line and any(to_number(cell) is not None for cell in re.split(r"[,;\t]", line)[1:])


def cells_of(line: str, delimiter: str) -> list[str]:
    """The cells of one line of a table, without empty ones at its end."""
    if delimiter == " ":
        return line.split()
    cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_even(values: list[float | None]) -> bool:
    if None in values:
        return False
    steps = np.diff(np.array(values, np.float64))
    return bool(np.ptp(steps) < 0.2 * abs(np.median(steps)))


def _delimiter(path: Path, header: str, lines: list[str]) -> str:
    """What separates the columns. A semicolon also stands for none, since it leaves decimal commas alone."""
    text = re.sub(r'"[^"]*"', "0", "\n".join(lines))
    for delimiter in ";\t|:":
        if delimiter in text:
            return delimiter
    has_spaced_numbers = re.search(r"\d +[-+\d]", text)
    if has_spaced_numbers and ", " not in text:
        return " "
    if "," not in text:
        return ";"
    may_be_decimals = all(re.fullmatch(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)?", line) for line in lines)
    if not may_be_decimals or len(cells_of(header, ",")) == 2:
        return ","
    return _meaning_of_comma(path, lines)


def _meaning_of_comma(path: Path, lines: list[str]) -> str:
    """The delimiter where a line such as "1,5" is one angle with a decimal comma, or a view's number and its angle."""
    lefts, commas, rights = zip(*(line.partition(",") for line in lines), strict=True)
    lefts_count_up = all(commas) and np.all(np.diff([int(left) for left in lefts]) == 1)
    if not lefts_count_up or len(set(rights)) == 1:
        return ";"
    if len(lines) > 2:
        # Decimals have a fixed length, or leading zeros. Whole numbers have neither.
        rights_are_whole = len(set(map(len, rights))) > 1 and not any(each[0] == "0" and each != "0" for each in rights)
        if rights_are_whole and _is_even([to_number(right) for right in rights]):
            return ","
        if _is_even([to_number(line) for line in lines]):
            return ";"
    raise InputError(
        f"In {path.name}, {lines[1]!r} could be one angle with a decimal comma or two columns. "
        "Add a header such as 'view,angle', or use decimal points."
    )


def _angle_column(path: Path, names: list[str], rows: list[tuple[int, list[str]]]) -> int:
    width = len(rows[0][1])
    for number, row in rows:
        if len(row) != width:
            raise InputError(
                f"Line {number} of {path.name} has {len(row)} columns, and the first has {width}. Correct it."
            )
    if width == 1:
        if names and _COUNTER.fullmatch(names[0]):
            raise InputError(f"{path.name} has values only in its column {names[0]!r}, and no angles. Add them.")
        return 0
    named = [k for k, name in enumerate(names) if ANGLE_NAME.search(name)]
    if len(names) == width and len(named) == 1:
        return named[0]
    columns = [[to_number(row[k]) for _, row in rows] for k in range(width)]
    numeric = [k for k, column in enumerate(columns) if column[0] is not None]
    if len(numeric) == 2 and None not in columns[numeric[0]] and np.all(np.diff(np.array(columns[numeric[0]])) == 1):
        return numeric[1]
    if len(numeric) == 1:
        return numeric[0]
    raise InputError(
        f"{path.name} has {width} columns. Keep only the angles, or give their column the heading 'angle'."
    )
