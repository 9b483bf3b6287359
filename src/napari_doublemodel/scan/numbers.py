"""Lists of views, columns or rows as text, such as 7,50:53. A range A:B ends before B."""

import re
from collections.abc import Iterable
from itertools import groupby

from napari_doublemodel.base.limits import MAX_VIEWS


def parse_numbers(text: str | None) -> list[int]:
    """The numbers in such a text. Raises ValueError if it is something else."""
    if not text:
        return []
    numbers: list[int] = []
    tidy = re.sub(r"\s*:\s*", ":", text).strip(", ")
    for part in re.split(r"[,;\s]+", tidy):
        ends = re.fullmatch(r"([0-9]{1,6})(?::([0-9]{1,6}))?", part)
        run = range(int(ends[1]), int(ends[2] or int(ends[1]) + 1)) if ends else range(0)
        if not run or run.stop > MAX_VIEWS:
            raise ValueError("give numbers and ranges with A below B, such as 7,50:53")
        numbers += run
    return numbers


def runs(numbers: Iterable[int]) -> list[range]:
    """The numbers as ranges of consecutive ones."""
    found = []
    # Within a run, a number and its index grow together.
    for _, pairs in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0]):
        run = [int(number) for _, number in pairs]
        found.append(range(run[0], run[-1] + 1))
    return found


def numbers_text(numbers: Iterable[int]) -> str:
    """The text that `parse_numbers` reads."""
    return ",".join(f"{run.start}" if len(run) == 1 else f"{run.start}:{run.stop}" for run in runs(numbers))


def plural(noun: str, count: int) -> str:
    """A regular noun in the form that goes with `count`."""
    return noun if count == 1 else f"{noun}s"


def in_words(noun: str, numbers: Iterable[int], most_runs: int = 6) -> str:
    """Such as "views 7 and 50 to 52"."""
    found = runs(sorted(numbers))
    parts = [f"{run[0]}" if len(run) == 1 else f"{run[0]} to {run[-1]}" for run in found[:most_runs]]
    if len(found) > most_runs:
        parts.append(f"{sum(map(len, found[most_runs:]))} more")
    listed = parts[0] if len(parts) == 1 else f"{', '.join(parts[:-1])} and {parts[-1]}"
    return f"{plural(noun, sum(map(len, found)))} {listed}"
