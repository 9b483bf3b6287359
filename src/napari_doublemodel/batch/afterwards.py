"""What a batch does with a result once it is there."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from napari_doublemodel.base.errors import InputError, explain
from napari_doublemodel.base.jobs import Job
from napari_doublemodel.batch.record import EXPORTED, MEASURED, Entry
from napari_doublemodel.batch.rows import checksum_of
from napari_doublemodel.export.options import ExportOptions
from napari_doublemodel.export.write import export_job
from napari_doublemodel.quantify.measuring import Asked, Subject, measure_job
from napari_doublemodel.quantify.report import in_percent
from napari_doublemodel.volume.reading import open_result

EXPORT_ENDINGS = {"tiff": ".tif", "nrrd": ".nrrd", "dicom": "-dicom"}


@dataclass(frozen=True)
class Afterwards:
    """It changes no result, so it can be asked for again of a batch that is finished."""

    export: str | None = None
    """One of `EXPORT_ENDINGS`."""
    export_options: ExportOptions = field(default_factory=ExportOptions)
    measure: bool = False

    def __post_init__(self) -> None:
        if self.export not in (None, *EXPORT_ENDINGS):
            raise InputError(f"The format (--export) cannot be {self.export!r}. Choose {', '.join(EXPORT_ENDINGS)}.")
        if self.export is None and self.export_options != ExportOptions():
            raise InputError("The flags of an export were given, but no format. Add --export tiff, nrrd or dicom.")

    def job(self, entry: Entry, out: Path) -> Job[Entry]:
        """A failure here costs no result. It is told in the entry."""
        if self.export is not None:
            try:
                entry = yield from self._export(entry, out, self.export)
            except (InputError, OSError) as error:
                entry = replace(entry, exported=None, export_error=f"It was not exported: {explain(error)}")
        if self.measure and entry.measured != checksum_of(out / entry.folder):
            try:
                entry = yield from _measure(entry, out)
            except (InputError, OSError) as error:
                entry = replace(entry, measured=None, porosity_percent=None, of_porosity=explain(error))
        return entry

    def _export(self, entry: Entry, out: Path, kind: str) -> Job[Entry]:
        checksum = f"{checksum_of(out / entry.folder)} {kind} {self.export_options}"
        path = out / EXPORTED / f"{entry.folder.removesuffix('.zarr')}{EXPORT_ENDINGS[kind]}"
        if checksum != entry.exported or not path.exists():
            path.parent.mkdir(exist_ok=True)
            options = self.export_options.replace(format="dicom" if kind == "dicom" else None)
            yield from export_job(open_result(out / entry.folder), path, options, overwrite=True)
        return replace(entry, exported=checksum)


def _measure(entry: Entry, out: Path) -> Job[Entry]:
    folder = out / MEASURED / f"{entry.folder.removesuffix('.zarr')}-measured"
    folder.parent.mkdir(exist_ok=True)
    analysis = yield from measure_job(Subject.at(out / entry.folder), Asked(out=folder, overwrite=True))
    return replace(
        entry,
        measured=checksum_of(out / entry.folder),
        porosity_percent=in_percent(analysis.porosity),
        of_porosity=" ".join([analysis.sentences[1], *analysis.warnings]),
    )
