"""Sorting a folder's images into series by their names."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_doublemodel.base.arrays import F64
from napari_doublemodel.base.errors import InputError

SUFFIXES = (".tif", ".tiff", ".png", ".jpg", ".jpeg")
FLAT = re.compile(r"(?<![a-z])(flats?|whites?|ff|flat[_ -]?fields?|io|i0|brights?|open[_ -]?beam|ob|refs?)(?![a-z])")
DARK = re.compile(r"(?<![a-z])(darks?|df|dark[_ -]?(fields?|current)|di|dc)(?![a-z])")
# A minus sign counts only where it cannot be a hyphen between two words.
_NUMBER = re.compile(r"((?:(?<![a-z0-9])[-+]|(?<=angle)[-+]|(?<=tilt)[-+]|(?<![a-z])m)?\d+(?:[.,p]\d+)?)")
_CLOCK = re.compile(r"(?<!\d)[0-2]\d([-.:])[0-5]\d\1[0-5]\d([.,]\d+)?(?!\d)")
_BEFORE_ANGLE = re.compile(r"(angle?|theta|tilt|phi|deg)[_ =]?$")
_AFTER_ANGLE = re.compile(r"[_ ]?(deg|°)")


@dataclass(frozen=True, eq=False)
class Series:
    """Images whose names differ only in a number."""

    files: dict[int, Path]
    """By the number in each one's name, in that order."""
    angles_deg: F64 | None = None
    """Where the names hold them."""


def images_in(folder: Path) -> list[Path]:
    """A folder's visible image files, by name."""
    visible = (path for path in sorted(folder.iterdir()) if not path.name.startswith("."))
    return [path for path in visible if path.suffix.lower() in SUFFIXES and path.is_file()]


def _by_angle(words: tuple[str, ...], named: dict[Path, list[str]]) -> Series | None:
    """The series, if one of the numbers in the names is an angle: it is called one, or has a sign or decimals."""
    candidates = []
    for place, texts in enumerate(zip(*named.values(), strict=True)):
        angles = np.array([float(re.sub("[,p]", ".", text).replace("m", "-")) for text in texts])
        called = bool(_BEFORE_ANGLE.search(words[place]) or _AFTER_ANGLE.match(words[place + 1]))
        signed = angles.min() < 0 < angles.max()
        has_decimals = not all(text.lstrip("-").isdecimal() for text in texts)
        if np.unique(angles).size > 0.9 * angles.size and (called or signed or has_decimals):
            candidates.append((called, angles))
    # Tilt-series software numbers its files as tilt_001, and those numbers are no angles.
    angles = max(candidates, key=lambda each: each[0])[1] if candidates else np.zeros(1)
    counts_up = angles.min() >= 0 and (np.diff(np.sort(angles)) == 1).all()
    if not 20 <= np.ptp(angles) <= 720 or (counts_up and not _AFTER_ANGLE.search("".join(words))):
        return None
    order = np.argsort(angles, kind="stable")
    paths = list(named)
    return Series({number: paths[index] for number, index in enumerate(order)}, angles[order])


def _by_counter(paths: list[Path]) -> dict[str, Series]:
    """Names with the time in them differ in several numbers, of which one counts the views."""
    alike: dict[tuple[str, ...], dict[Path, list[str]]] = {}
    for path in paths:
        parts = re.split("([0-9]+)", path.stem.lower())
        alike.setdefault((*parts[::2], path.suffix.lower()), {})[path] = parts[1::2]
    found = {}
    for (*words, _), named in sorted(alike.items(), key=lambda each: each[0][-1]):
        fields = list(zip(*named.values(), strict=True))
        for place in reversed(range(len(fields))):
            numbers = [int(text) for text in fields[place]]
            others = fields[:place] + fields[place + 1 :]
            are_distinct = len(numbers) > 2 and len(set(numbers)) == len(numbers)
            counts = are_distinct and len(numbers) > (max(numbers) - min(numbers)) / 2
            # Fewer digits than a time has may tell one scan from the next.
            if counts and any(len(set(each)) > 1 for each in others) and sum(len(each[0]) for each in others) >= 6:
                found["#".join(words)] = Series(dict(sorted(zip(numbers, named, strict=True))))
                break
    return found


def series_in(folder: Path) -> dict[str, Series]:
    """By name pattern, with # for the number."""
    alike: dict[tuple[str, ...], dict[Path, list[str]]] = {}
    for path in images_in(folder):
        parts = _NUMBER.split(_CLOCK.sub("time", path.stem.lower()))
        alike.setdefault((*parts[::2], path.suffix.lower()[:2]), {})[path] = parts[1::2]
    found: dict[str, Series] = {}
    numbered: dict[tuple[str, str], dict[int, Path]] = {}
    rest: list[Path] = []
    for (*words, _), named in alike.items():
        if len(named) > 2 and (series := _by_angle(tuple(words), named)):
            found["#".join(words)] = series
        else:
            rest += named
    timed = _by_counter(rest)
    taken = {path.stem for series in timed.values() for path in series.files.values()}
    found |= timed
    for path in rest:
        if path.stem not in taken:
            ends = re.fullmatch(r"(.*?)([0-9]+)([^0-9]*)", path.stem.lower())
            pattern, number = (f"{ends[1]}#{ends[3]}", int(ends[2])) if ends else (path.stem.lower(), 0)
            files = numbered.setdefault((pattern, path.suffix.lower()[:2]), {})
            if files.setdefault(number, path) != path:
                raise InputError(
                    f"{files[number].name} and {path.name} have the same number. Move one out of {folder.name}."
                )
    # Beside TIFFs, pictures of the same names are previews.
    for (pattern, _), files in sorted(numbered.items(), key=lambda each: ".j.p.t".index(each[0][1])):
        found[pattern] = Series(dict(sorted(files.items())))
    return found
