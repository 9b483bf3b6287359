"""What a check found wrong with a scan."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    """A trouble that the data show.

    Attributes
    ----------
    code
        Its kind, such as ``"rings"``.
    message
        What is wrong, in plain words.
    remedy
        The command-line words that correct it. Empty where it is corrected already, or nothing corrects it. For views
        and columns that were left out automatically, they are the flags that leave out the same.
    views, columns
        Where it lies, counted from 0 as the file has them. Empty where it has no one place.

    Examples
    --------
    >>> scan = open_scan("disc.npy", ScanOptions(angles="0:4", offset_px=5))
    >>> [(finding.code, finding.remedy[0]) for finding in scan.findings]
    [('axis-offset', '--offset')]
    """

    code: str
    message: str
    remedy: tuple[str, ...] = ()
    views: tuple[int, ...] = ()
    columns: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "remedy", tuple(self.remedy))
        for name in ("views", "columns"):
            object.__setattr__(self, name, tuple(map(int, getattr(self, name))))
