"""What a batch does with a result once it is there."""

import hashlib
from dataclasses import dataclass, field, replace
from pathlib import Path

from napari_doublemodel.base.errors import InputError, explain
from napari_doublemodel.base.jobs import Job
from napari_doublemodel.batch.record import EXPORTED, Entry
from napari_doublemodel.export.options import ExportOptions
from napari_doublemodel.export.write import export_job
from napari_doublemodel.volume.reading import open_result

EXPORT_ENDINGS = {"tiff": ".tif", "nrrd": ".nrrd", "dicom": "-dicom"}


@dataclass(frozen=True)
class Afterwards:
    """It changes no result, so it can be asked for again of a batch that is finished."""

    export: str | None = None
    """One of `EXPORT_ENDINGS`."""
    export_options: ExportOptions = field(default_factory=ExportOptions)

    def __post_init__(self) -> None:
        if self.export not in (None, *EXPORT_ENDINGS):
            raise InputError(f"The format (--export) cannot be {self.export!r}. Choose {', '.join(EXPORT_ENDINGS)}.")
        if self.export is None and self.export_options != ExportOptions():
            raise InputError("The flags of an export were given, but no format. Add --export tiff, nrrd or dicom.")

    def job(self, entry: Entry, out: Path) -> Job[Entry]:
        """A failure here costs no result. It is told in the entry."""
        try:
            return (yield from self._export(entry, out))
        except (InputError, OSError) as error:
            message = f"{entry.message} It was not exported: {explain(error)}".strip()
            return replace(entry, message=message, exported=None, lacks_export=True)

    def _export(self, entry: Entry, out: Path) -> Job[Entry]:
        if self.export is None:
            return entry
        folder = out / entry.folder
        record = folder / (".zattrs" if (folder / ".zattrs").exists() else "run.json")
        checksum = hashlib.sha256(record.read_bytes() + f"{self.export} {self.export_options}".encode()).hexdigest()
        path = out / EXPORTED / f"{entry.folder.removesuffix('.zarr')}{EXPORT_ENDINGS[self.export]}"
        if checksum != entry.exported or not path.exists():
            path.parent.mkdir(exist_ok=True)
            options = self.export_options.replace(format="dicom" if self.export == "dicom" else None)
            yield from export_job(open_result(folder), path, options, overwrite=True)
        return replace(entry, exported=checksum)
