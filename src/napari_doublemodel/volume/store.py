"""The output: an OME-Zarr 0.4 image with one chunk for each slice, and a receipt for each chunk."""

import json
import math
import shutil
import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
import zarr

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.save.atomic import flush, new_file, write_json
from napari_doublemodel.save.ownership import MARK, check_file, check_writable, is_marked
from napari_doublemodel.save.run import imagej_unit

FORMAT_VERSION = 3
"""A volume is written in the lowest version that holds it. Version 2 is for whole views or a widened grid, and version
3 for the later options and for views or columns that were left out."""
_KEY = "doublemodel"
_COARSEST_PX = 128


@dataclass(frozen=True)
class Placing:
    """A volume's shape and voxel as [z, y, x], and the height of its first slice."""

    shape: tuple[int, ...]
    voxel: tuple[float, ...]
    top: float
    unit: str

    def dataset(self, level: int) -> dict[str, Any]:
        """A level's entry in the OME metadata. Translations place the centre of its first voxel."""
        shift = [size * (2**level - 1) / 2 for size in self.voxel]
        moves = [
            {"type": "scale", "scale": [size * 2**level for size in self.voxel]},
            {"type": "translation", "translation": [self.top + shift[0], *shift[1:]]},
        ]
        return {"path": str(level), "coordinateTransformations": moves}


def _make_level(path: Path, placing: Placing, level: int) -> None:
    shape = tuple(-(-length // 2**level) for length in placing.shape)
    zarr.create_array(
        path / str(level), shape=shape, chunks=(1, *shape[1:]), dtype="float32", fill_value=0, zarr_format=2,
        chunk_key_encoding={"name": "v2", "separator": "/"}, overwrite=level > 0,
    )  # fmt: skip


@dataclass(frozen=True)
class Store:
    path: Path

    @property
    def work(self) -> Path:
        """Receipts, tables and scratch files."""
        return self.path / _KEY

    @property
    def fdk(self) -> "Store":
        """A 3D volume's filtered back-projection, an image of its own."""
        return Store(self.work / "fdk.zarr")

    def array(self) -> "zarr.Array[Any]":
        return zarr.open_array(self.path / "0", mode="r", zarr_format=2)

    def _attributes(self) -> dict[str, Any]:
        try:
            return dict(json.loads((self.path / ".zattrs").read_text(encoding="utf-8")))
        except (OSError, ValueError):
            return {}

    def record(self) -> dict[str, Any] | None:
        """The record of the run that this output belongs to; None where there is no output yet."""
        check_writable(self.path)
        if not self.path.exists() or not any(self.path.iterdir()):
            return None
        record: dict[str, Any] | None = self._attributes().get(_KEY)
        if record is None:
            raise InputError(f"{self.path} exists, and is not a volume of this program's. Choose another name.")
        if record["format_version"] > FORMAT_VERSION:
            raise InputError(f"{self.path} was written by a later release. Upgrade napari-doublemodel.")
        return record

    def exists(self) -> bool:
        return _KEY in self._attributes()

    def name(self) -> str:
        return str(self._attributes()["multiscales"][0]["name"])

    def facts(self) -> dict[str, Any]:
        """The record of an output that exists."""
        return dict(self._attributes()[_KEY])

    def create(self, name: str, placing: Placing, record: dict[str, Any], *, pyramid: bool = True) -> None:
        draft = self.path.with_name(f".{uuid.uuid4().hex[:8]}.partial")
        units = {"unit": "millimeter"} if placing.unit == "mm" else {}
        image = {
            "version": "0.4",
            "name": name,
            "axes": [{"name": axis, "type": "space", **units} for axis in "zyx"],
            "datasets": [placing.dataset(0)],
        }
        try:
            zarr.create_group(draft, zarr_format=2, attributes={"multiscales": [image], _KEY: record})
            _make_level(draft, placing, 0)
            (draft / _KEY).mkdir()
            if pyramid:
                Store(draft).add_levels()
            if self.path.exists():
                self.path.rmdir()
            draft.rename(self.path)
        finally:
            shutil.rmtree(draft, ignore_errors=True)

    def add_levels(self) -> int:
        """Make the coarser levels afresh, empty. Returns the number of levels."""
        placing, attributes = self.placing(), self._attributes()
        levels = 1 + max(1, math.ceil(math.log2(placing.shape[-1] / _COARSEST_PX)))
        for level in range(1, levels):
            _make_level(self.path, placing, level)
        attributes["multiscales"][0].update(datasets=[placing.dataset(level) for level in range(levels)], type="mean")
        write_json(self.path / ".zattrs", attributes)
        # napari looks for the arrays inside any group that it finds here, so the work folder must not be one.
        for name in (".zgroup", ".zattrs"):
            (self.work / name).unlink(missing_ok=True)
        return levels

    def update(self, **changes: Any) -> None:
        attributes = self._attributes()
        attributes[_KEY].update(changes)
        write_json(self.path / ".zattrs", attributes)

    def placing(self) -> Placing:
        (image,) = self._attributes()["multiscales"]
        scale, translation = image["datasets"][0]["coordinateTransformations"]
        unit = "mm" if "unit" in image["axes"][0] else "px"
        return Placing(self.array().shape, tuple(scale["scale"]), translation["translation"][0], unit)

    def _chunk(self, index: int) -> Path:
        return self.path / "0" / str(index) / "0" / "0"

    def _receipt(self, index: int) -> Path:
        return self.work / "slices" / f"{index}.json"

    def write(self, index: int, image: F32, facts: dict[str, Any]) -> None:
        """The receipt follows the chunk onto the disk, so a chunk without one is never trusted."""
        array = zarr.open_array(self.path / "0", mode="r+", zarr_format=2)
        # `Array.with_config` needs a later zarr than we ask for.
        parts: Any = array.metadata, array.store_path, {"write_empty_chunks": True}
        zarr.Array(zarr.AsyncArray(*parts))[index] = image
        flush(self._chunk(index))
        write_json(self._receipt(index), {**facts, "bytes": self._chunk(index).stat().st_size})

    def receipt(self, index: int) -> dict[str, Any] | None:
        """What is known of a finished slice, or None if it is not finished."""
        try:
            facts: dict[str, Any] = json.loads(self._receipt(index).read_text(encoding="utf-8"))
            return facts if facts["bytes"] == self._chunk(index).stat().st_size else None
        except (OSError, ValueError, KeyError):
            return None

    def receipts(self) -> list[dict[str, Any]]:
        return [receipt for index in range(self.array().shape[0]) if (receipt := self.receipt(index))]

    def claimed(self) -> set[int]:
        """The slices that have a receipt: a quick look, for progress."""
        return {int(path.stem) for path in (self.work / "slices").glob("[0-9]*.json")}

    def discard(self, index: int) -> None:
        self._receipt(index).unlink(missing_ok=True)
        shutil.rmtree(self.path / "0" / str(index), ignore_errors=True)


def export_tiff(store: Store, path: Path) -> None:
    """The volume as one TIFF stack, written a slice at a time."""
    array, placing = store.array(), store.placing()
    voxel, unit = placing.voxel, placing.unit
    if missing := sum(store.receipt(index) is None for index in range(array.shape[0])):
        raise InputError(f"{missing} slices of {store.path.name} are not finished. Resume the volume first.")
    check_file(path, is_marked, filter(None, [store.facts().get("source")]), overwrite=True)
    scale, name = imagej_unit(voxel[1], unit)
    options: dict[str, Any] = {
        "imagej": True,
        "resolution": (1 / (scale * voxel[2]), 1 / (scale * voxel[1])),
        "metadata": {"axes": "ZYX", "spacing": scale * voxel[0], "unit": name},
    }
    if array.nbytes > 3.9e9:  # beyond what ImageJ's own format can hold
        sizes = {f"PhysicalSize{axis}": size for axis, size in zip("ZYX", voxel, strict=True)}
        units = {f"{key}Unit": "pixel" if unit == "px" else unit for key in sizes}
        options = {"ome": True, "bigtiff": True, "metadata": {"axes": "ZYX", **sizes, **units}}
    with new_file(path) as draft:
        slices = (np.asarray(array[index]) for index in range(array.shape[0]))
        tifffile.imwrite(
            draft,
            slices,
            shape=array.shape,
            dtype="float32",
            photometric="minisblack",
            software=MARK,
            **options,
        )
