"""The output: an OME-Zarr 0.4 image with one chunk for each slice, and a receipt for each chunk."""

import json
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
from napari_doublemodel.io.atomic import check_folder, flush, new_file, write_json

FORMAT_VERSION = 1
_KEY = "doublemodel"


@dataclass(frozen=True)
class Store:
    path: Path

    @property
    def work(self) -> Path:
        """Receipts, tables and scratch files."""
        return self.path / _KEY

    def array(self) -> "zarr.Array[Any]":
        return zarr.open_array(self.path / "0", mode="r", zarr_format=2)

    def _attributes(self) -> dict[str, Any]:
        try:
            return dict(json.loads((self.path / ".zattrs").read_text(encoding="utf-8")))
        except (OSError, ValueError):
            return {}

    def record(self) -> dict[str, Any] | None:
        """The record of the run that this output belongs to; None where there is no output yet."""
        check_folder(self.path, (), overwrite=False)
        if not self.path.exists() or not any(self.path.iterdir()):
            return None
        record: dict[str, Any] | None = self._attributes().get(_KEY)
        if record is None:
            raise InputError(f"{self.path} exists, and is not a volume of this program's. Choose another name.")
        if record["format_version"] > FORMAT_VERSION:
            raise InputError(f"{self.path} was written by a later release. Upgrade napari-doublemodel.")
        return record

    def create(
        self,
        name: str,
        shape: tuple[int, int, int],
        voxel: tuple[float, ...],
        top: float,
        unit: str,
        record: dict[str, Any],
    ) -> None:
        draft = self.path.with_name(f".{uuid.uuid4().hex[:8]}.partial")
        units = {"unit": "millimeter"} if unit == "mm" else {}
        placing = [
            {"type": "scale", "scale": list(voxel)},
            {"type": "translation", "translation": [top, 0.0, 0.0]},
        ]
        image = {
            "version": "0.4",
            "name": name,
            "axes": [{"name": axis, "type": "space", **units} for axis in "zyx"],
            "datasets": [{"path": "0", "coordinateTransformations": placing}],
        }
        try:
            attributes = {"multiscales": [image], _KEY: {"format_version": FORMAT_VERSION, **record}}
            group = zarr.create_group(draft, zarr_format=2, attributes=attributes)
            group.create_array(
                "0", shape=shape, chunks=(1, *shape[1:]), dtype="float32", fill_value=0,
                chunk_key_encoding={"name": "v2", "separator": "/"},
            )  # fmt: skip
            group.create_group(_KEY)
            if self.path.exists():
                self.path.rmdir()
            draft.rename(self.path)
        finally:
            shutil.rmtree(draft, ignore_errors=True)

    def update(self, **changes: Any) -> None:
        attributes = self._attributes()
        attributes[_KEY].update(changes)
        write_json(self.path / ".zattrs", attributes)

    def voxel(self) -> tuple[list[float], str]:
        (image,) = self._attributes()["multiscales"]
        return image["datasets"][0]["coordinateTransformations"][0]["scale"], "mm" if "unit" in image["axes"][
            0
        ] else "px"

    def _chunk(self, index: int) -> Path:
        return self.path / "0" / str(index) / "0" / "0"

    def _receipt(self, index: int) -> Path:
        return self.work / "slices" / f"{index}.json"

    def write(self, index: int, image: F32, facts: dict[str, Any]) -> None:
        """The receipt follows the chunk onto the disk, so a chunk without one is never trusted."""
        array = zarr.open_array(self.path / "0", mode="r+", zarr_format=2)
        array.with_config({"write_empty_chunks": True})[index] = image
        flush(self._chunk(index))
        write_json(self._receipt(index), {**facts, "bytes": self._chunk(index).stat().st_size})

    def receipt(self, index: int) -> dict[str, Any] | None:
        """What is known of a finished slice, or None if it is not finished."""
        try:
            facts: dict[str, Any] = json.loads(self._receipt(index).read_text(encoding="utf-8"))
            return facts if facts["bytes"] == self._chunk(index).stat().st_size else None
        except (OSError, ValueError, KeyError):
            return None

    def claimed(self) -> set[int]:
        """The slices that have a receipt: a quick look, for progress."""
        return {int(path.stem) for path in (self.work / "slices").glob("[0-9]*.json")}

    def discard(self, index: int) -> None:
        self._receipt(index).unlink(missing_ok=True)
        shutil.rmtree(self.path / "0" / str(index), ignore_errors=True)


def export_tiff(store: Store, path: Path) -> None:
    """The volume as one TIFF stack, written a slice at a time."""
    array, (voxel, unit) = store.array(), store.voxel()
    if missing := sum(store.receipt(index) is None for index in range(array.shape[0])):
        raise InputError(f"{missing} slices of {store.path.name} are not finished. Resume the volume first.")
    options: dict[str, Any] = {
        "imagej": True,
        "resolution": (1 / voxel[2], 1 / voxel[1]),
        "metadata": {"axes": "ZYX", "spacing": voxel[0], "unit": "pixel" if unit == "px" else unit},
    }
    if array.nbytes > 3.9e9 or voxel[1] < 1e-5:  # beyond what ImageJ's own format can hold
        sizes = {f"PhysicalSize{axis}": size for axis, size in zip("ZYX", voxel, strict=True)}
        units = {f"{key}Unit": "pixel" if unit == "px" else unit for key in sizes}
        options = {"ome": True, "bigtiff": True, "metadata": {"axes": "ZYX", **sizes, **units}}
    with new_file(path) as draft:
        slices = (np.asarray(array[index]) for index in range(array.shape[0]))
        tifffile.imwrite(draft, slices, shape=array.shape, dtype="float32", photometric="minisblack", **options)
