"""The output: an OME-Zarr 0.4 image with one chunk for each slice, and a completion marker for each chunk."""

import errno
import json
import math
import re
import shutil
import time
import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job, Progress
from napari_doublemodel.save.atomic import flush, move, rewrite_json, with_retries, write_json
from napari_doublemodel.save.drafts import draft_beside
from napari_doublemodel.save.ownership import check_writable, refuse_foreign
from napari_doublemodel.scan.geometry import Geometry
from napari_doublemodel.scan.grid import Grid
from napari_doublemodel.scan.older import corner_of_today
from napari_doublemodel.scan.placement import Placement
from napari_doublemodel.scan.records import known_fields
from napari_doublemodel.scan.versions import newest_version
from napari_doublemodel.volume.records import SliceMarker, VolumeRecord

_KEY = "doublemodel"
# It is the usual one in OME-Zarr, and several times as fast as zarr's default.
_COMPRESSOR: Any = {"id": "blosc", "cname": "lz4", "clevel": 5, "shuffle": 1}
_COARSEST_PX = 128
# Within a volume, in characters: zarr's draft of a file in our draft of the FDK image.
_LONGEST_PATH = 92
# What file managers, and our own drafts and trials, leave in a folder that the user takes to be empty.
_LITTER = re.compile(
    r"\.DS_Store|\._.*|\.localized|\.directory|Icon\r|Thumbs\.db|desktop\.ini|\.[0-9a-f]{8,20}(x+|\.partial)",
    re.IGNORECASE,
)


def _dataset(placement: Placement, level: int) -> dict[str, Any]:
    """A level's entry in the OME metadata. Translations place the centre of its first voxel."""
    origin = [at + size * (2**level - 1) / 2 for at, size in zip(placement.origin, placement.voxel, strict=True)]
    moves = [
        {"type": "scale", "scale": [size * 2**level for size in placement.voxel]},
        {"type": "translation", "translation": origin},
    ]
    return {"path": str(level), "coordinateTransformations": moves}


def _make_level(path: Path, placement: Placement, level: int) -> None:
    shape = tuple(-(-length // 2**level) for length in placement.shape)
    zarr.create_array(
        path / str(level),
        shape=shape,
        chunks=(1, *shape[1:]),
        dtype="float32",
        fill_value=0,
        compressors=_COMPRESSOR,
        zarr_format=2,
        chunk_key_encoding={"name": "v2", "separator": "/"},
        overwrite=level > 0,
    )


@dataclass(frozen=True)
class Store:
    """An OME-Zarr image on disk, finished or not. Slices are counted from its own first one."""

    path: Path

    @property
    def work(self) -> Path:
        """Markers, tables and scratch files."""
        return self.path / _KEY

    @property
    def scratch(self) -> Path:
        """Copies of the rows, which are deleted at the end."""
        return self.work / "staged"

    @property
    def fdk(self) -> "Store":
        """A 3D volume's filtered back-projection, an image of its own."""
        return Store(self.work / "fdk.zarr")

    def array(self, level: int = 0) -> "zarr.Array[Any]":
        """The voxels [z, y, x]. Each level is half the size of the one before."""
        return zarr.open_array(self.path / str(level), mode="r", zarr_format=2)

    def has_level(self, level: int) -> bool:
        """Whether this coarser level is there, and up to date."""
        return level > 0 and self.record().pyramid and (self.path / str(level)).is_dir()

    def _attributes(self) -> dict[str, Any]:
        for pause_s in (0, 0.05):  # it may be being written
            time.sleep(pause_s)
            with suppress(OSError, ValueError):
                return dict(json.loads(with_retries((self.path / ".zattrs").read_bytes)))
        return {}

    def begun(self) -> VolumeRecord | None:
        """The record of the work that has been begun here, if any. Refuses a folder that is not ours to write."""
        check_writable(self.path, _LONGEST_PATH)
        if not self.path.exists() or all(_LITTER.fullmatch(path.name) for path in self.path.iterdir()):
            return None
        record = self._attributes().get(_KEY)
        if record is None and any(self.path.glob(".*.partial")):
            raise self.taken_over()
        if record is None:
            raise InputError(f"{self.path} exists, and is not a volume that this program made. Choose another name.")
        if record["format_version"] > newest_version("volume"):
            raise InputError(f"{self.path} was written by a later release. Upgrade napari-doublemodel.")
        return VolumeRecord.from_json(record)

    def taken_over(self) -> InputError:
        """The error for a run that meets another on this output."""
        return InputError(f"Another run is writing {self.path}, so let that one finish, or choose another output.")

    def exists(self) -> bool:
        """Whether there is a volume of ours here."""
        return _KEY in self._attributes()

    def is_fdk(self) -> bool:
        """Whether this is the `fdk` of another volume."""
        return self.path.name == self.fdk.path.name and self._attributes()[_KEY].get("method") == "FDK"

    def name(self) -> str:
        """The scan's name."""
        return str(self._attributes()["multiscales"][0]["name"])

    def record(self) -> VolumeRecord:
        """The record of an output that exists."""
        return VolumeRecord.from_json(self._written_record())

    def _written_record(self) -> dict[str, Any]:
        """An FDK image that has none of its own shares its volume's."""
        record: dict[str, Any] = self._attributes()[_KEY]
        whole = Store(self.path.parent.parent)
        return whole._written_record() if "request" not in record and whole.exists() else record

    def create(self, name: str, placement: Placement, record: dict[str, Any], *, pyramid: bool = True) -> None:
        """Make the empty image, whole or not at all."""
        # A folder that exists may be a link to another disk, and nothing can be renamed across disks.
        existed = self.path.exists()
        draft = draft_beside((self.path if existed else self.path.parent) / "x")
        units = {"unit": "millimeter"} if placement.unit == "mm" else {}
        image = {
            "version": "0.4",
            "name": name,
            "axes": [{"name": axis, "type": "space", **units} for axis in "zyx"],
            "datasets": [_dataset(placement, 0)],
        }
        try:
            zarr.create_group(draft, zarr_format=2, attributes={"multiscales": [image], _KEY: record})
            _make_level(draft, placement, 0)
            (draft / _KEY).mkdir()
            if pyramid:
                Store(draft).add_levels()
            if not existed:
                move(draft, self.path, shown_as=self.path)
                return
            for name in sorted((path.name for path in draft.iterdir()), key=".zattrs".__eq__):
                if not _LITTER.fullmatch(name):
                    move(draft / name, self.path / name, shown_as=self.path / name)
        except OSError as error:
            if error.errno in (errno.ENOTEMPTY, errno.EEXIST) or self.exists():
                raise self.taken_over() from None
            raise
        finally:
            shutil.rmtree(draft, ignore_errors=True)

    def add_levels(self) -> int:
        """Make the coarser levels afresh, empty. Returns the number of levels."""
        placement = self.placement()
        attributes = self._attributes()
        levels = 1 + max(1, math.ceil(math.log2(placement.shape[-1] / _COARSEST_PX)))
        for level in range(1, levels):
            _make_level(self.path, placement, level)
        attributes["multiscales"][0].update(
            datasets=[_dataset(placement, level) for level in range(levels)], type="mean"
        )
        rewrite_json(self.path / ".zattrs", attributes)
        # napari looks for the arrays inside any group that it finds here, so the work folder must not be one.
        for name in (".zgroup", ".zattrs"):
            (self.work / name).unlink(missing_ok=True)
        return levels

    def update(self, **changes: Any) -> None:
        """Change some fields of the record. The rest stays as its release wrote it."""
        attributes = self._attributes()
        changed = replace(VolumeRecord.from_json(attributes[_KEY]), **changes).to_json()
        attributes[_KEY].update({name: changed[name] for name in changes})
        rewrite_json(self.path / ".zattrs", attributes)

    def placement(self) -> Placement:
        """Its shape, and where it lies."""
        (image,) = self._attributes()["multiscales"]
        scale, translation = image["datasets"][0]["coordinateTransformations"]
        unit = "mm" if "unit" in image["axes"][0] else "px"
        top, y, x = translation["translation"]
        placement = Placement(self.array().shape, tuple(scale["scale"]), (top, y, x), unit)
        return replace(placement, origin=(top, *corner_of_today(self._written_record(), self._grid(placement), (y, x))))

    def geometry(self) -> Geometry:
        """That of the scan's central plane, as it was prepared."""
        return Geometry(**known_fields(Geometry, self.record().request["geometry"]))

    def grid(self) -> Grid:
        """One of its slices."""
        return self._grid(self.placement())

    def _grid(self, placement: Placement) -> Grid:
        x_mm, y_mm = self.record().choices.zoom or (0.0, 0.0)
        return Grid(placement.shape[1], placement.voxel[1], center_mm=(x_mm, y_mm))

    def rows_of(self, first: int, last: int) -> range:
        """The detector rows that are level with the slices from `first` to `last`."""
        record = self.record()
        start, stop = record.request["rows"]
        n_slices = self.array().shape[0]
        if record.preparation.upside_down:
            first, last = n_slices - 1 - last, n_slices - 1 - first
        rows_per_slice = (stop - start) / n_slices
        first_row = min(start + math.floor(first * rows_per_slice), stop - 1)
        return range(max(first_row, start), min(start + math.ceil((last + 1) * rows_per_slice), stop))

    def _chunk(self, index: int) -> Path:
        return self.path / "0" / str(index) / "0" / "0"

    def _marker_file(self, index: int) -> Path:
        return self.work / "slices" / f"{index}.json"

    def write(self, index: int, image: F32, marker: SliceMarker) -> None:
        """The marker follows the chunk onto the disk, so a chunk without one is never trusted."""
        array = zarr.open_array(self.path / "0", mode="r+", zarr_format=2)
        # `Array.with_config` needs a later zarr than we ask for.
        parts: Any = array.metadata, array.store_path, {"write_empty_chunks": True}
        with_retries(partial(zarr.Array(zarr.AsyncArray(*parts)).__setitem__, index, image))
        flush(self._chunk(index))
        facts = {name: value for name, value in asdict(marker).items() if value is not None}
        chunk = self._chunk(index).read_bytes()
        write_json(self._marker_file(index), {**facts, "bytes": len(chunk), "crc32": zlib.crc32(chunk)})

    def read(self, index: int) -> F32 | None:
        """A finished slice. None if it is not finished, or has been damaged since."""
        try:
            saved = json.loads(self._marker_file(index).read_text(encoding="utf-8"))
            chunk = self._chunk(index).read_bytes()
            is_whole = saved["bytes"] == len(chunk) and saved.get("crc32") in (None, zlib.crc32(chunk))
            return np.asarray(self.array()[index], np.float32) if is_whole else None
        except Exception:  # each codec has errors of its own
            return None

    def missing(self, indices: Sequence[int]) -> Job[list[int]]:
        """Those of these slices that are not finished, or are damaged."""
        missing = []
        marked = self.marked()
        for done, index in enumerate(indices):
            if index in marked:
                yield Progress("Checking the finished slices", done / len(indices))
            if index not in marked or self.read(index) is None:
                missing.append(index)
        return missing

    def marker(self, index: int) -> SliceMarker | None:
        """The completion marker of a slice, or None if it is not finished or has been cut since."""
        try:
            saved = json.loads(self._marker_file(index).read_text(encoding="utf-8"))
            is_whole = saved["bytes"] == self._chunk(index).stat().st_size
            return SliceMarker(**known_fields(SliceMarker, saved)) if is_whole else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def markers(self) -> list[SliceMarker]:
        """Those of all the finished slices."""
        return [marker for index in range(self.array().shape[0]) if (marker := self.marker(index))]

    def marked(self) -> set[int]:
        """The slices that have a marker: a quick look, for progress."""
        # A sync tool leaves copies such as "3 2.json".
        return {int(path.stem) for path in (self.work / "slices").glob("*.json") if path.stem.isdecimal()}

    def require_only_ours(self) -> None:
        """Refuse to give up a volume that holds anything of the user's, such as labels or an edited slice."""
        ours = re.compile(rf"\d+|{_KEY}|\.zattrs|\.zgroup")
        for path in self.path.iterdir():
            if not (ours.fullmatch(path.name) or _LITTER.fullmatch(path.name)):
                raise refuse_foreign(path)
        if any(self.read(index) is None for index in self.marked()):
            raise refuse_foreign(self.path)

    def discard(self, index: int) -> None:
        """Remove whatever an unfinished slice has left."""
        self._marker_file(index).unlink(missing_ok=True)
        shutil.rmtree(self.path / "0" / str(index), ignore_errors=True)
