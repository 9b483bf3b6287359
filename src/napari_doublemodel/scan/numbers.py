"""Lists of views, columns or rows as text, such as 7,50:53. A range A:B ends before B."""

import re
from collections.abc import Iterable
from itertools import groupby

from napari_doublemodel.base.limits import MAX_VIEWS


def parse_numbers(text: str | None) -> list[int]:
    numbers: list[int] = []
    for part in re.split(r"[,;\s]+", re.sub(r"\s*:\s*", ":", text).strip(", ")) if text else ():
        ends = re.fullmatch(r"([0-9]{1,6})(?::([0-9]{1,6}))?", part)
        run = range(int(ends[1]), int(ends[2] or int(ends[1]) + 1)) if ends else range(0)
        if not run or run.stop > MAX_VIEWS:
            raise ValueError("give numbers and ranges with A below B, such as 7,50:53")
        numbers += run
    return numbers


def runs(numbers: Iterable[int]) -> list[range]:
    groups = ([int(n) for _, n in group] for _, group in groupby(enumerate(numbers), lambda each: each[1] - each[0]))
    return [range(group[0], group[-1] + 1) for group in groups]


def numbers_text(numbers: Iterable[int]) -> str:
    return ",".join(f"{run.start}" if len(run) == 1 else f"{run.start}:{run.stop}" for run in runs(numbers))


def in_words(noun: str, numbers: Iterable[int], most: int = 6) -> str:
    """Such as "views 7 and 50 to 52"."""
    found = runs(sorted(numbers))
    parts = [f"{run[0]}" if len(run) == 1 else f"{run[0]} to {run[-1]}" for run in found[:most]]
    parts += [f"{sum(map(len, found[most:]))} more"] * (len(found) > most)
    return f"{noun}{'s' * (sum(map(len, found)) > 1)} {' and '.join(filter(None, [', '.join(parts[:-1]), parts[-1]]))}"
