"""Parts of an OLE compound file's streams. olefile lists them, but can only read each whole."""

from array import array
from dataclasses import dataclass
from functools import cached_property
from typing import Any, BinaryIO

import numpy as np
import olefile

from napari_doublemodel.base.arrays import Array


@dataclass(frozen=True, eq=False)
class Stream:
    """Where one stream lies in its file."""

    size: int
    runs: Array | bytes
    """Where each run of sectors starts in the file, and in the stream. A tiny stream is kept whole instead."""

    def read(self, file: BinaryIO, start: int, stop: int) -> bytes:
        """Fewer bytes than were asked for, if the file is truncated."""
        if isinstance(self.runs, bytes):
            return self.runs[start:stop]
        parts = []
        (places, starts) = self.runs
        for run in range(np.searchsorted(starts, start, "right") - 1, np.searchsorted(starts[:-1], stop)):
            first = max(start, int(starts[run]))
            file.seek(places[run] + first - starts[run])
            parts.append(file.read(min(stop, int(starts[run + 1])) - first))
        return b"".join(parts)


class CompoundFile(olefile.OleFileIO):  # type: ignore[misc]
    """An OLE file whose streams can be read in part."""

    def loadfat_sect(self, sect: Any) -> None:
        """olefile copies its whole table for each sector of it, which takes minutes in a large file."""
        for sector in sect if isinstance(sect, array) else self.sect2array(sect):
            if sector in (olefile.ENDOFCHAIN, olefile.FREESECT):
                break
            self.fat.extend(self.sect2array(self.getsect(sector)))

    @cached_property
    def _jumps(self) -> Array:
        """The sectors that the next in the file does not continue."""
        return np.flatnonzero(np.asarray(self.fat) != np.arange(1, len(self.fat) + 1))

    def stream(self, name: str) -> Stream:
        """The place of the stream of this name."""
        entry = self.direntries[self._find(name)]
        if entry.size < self.minisectorcutoff:
            return Stream(entry.size, self.openstream(name).read())
        sector = entry.isectStart
        runs = []
        done = 0
        while done < entry.size and (jump := np.searchsorted(self._jumps, sector)) < self._jumps.size:
            last = int(self._jumps[jump])
            runs.append(((sector + 1) * self.sectorsize, done))
            done += (last + 1 - sector) * self.sectorsize
            sector = self.fat[last]
        return Stream(entry.size, np.array([*runs, (0, done)], np.int64).T)
