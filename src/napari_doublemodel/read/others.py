"""Formats that we know of and do not read, and what to do instead."""

from pathlib import Path

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.read.unread import unread_settings

_TIFFS = "Export the projections as TIFF files, and open their folder."
_FIJI = "Open it in Fiji, save it as a TIFF stack, and open that."
_MEASURED = "Open the projections that it was made from."
_KNOWN = {
    (".dcm", ".dicom", ".ima"): ("a DICOM file", f"Those mostly hold finished slices. {_TIFFS}"),
    (".nii", ".nii.gz", ".nrrd", ".nhdr", ".mha", ".mhd"): ("a NIfTI, NRRD or MetaImage file", _FIJI),
    (".raw", ".bin", ".img", ".vol"): ("raw binary data, which does not record its shape", _FIJI),
    (".edf", ".cbf", ".his", ".fits", ".fit", ".fts", ".bmp"): (
        "a detector image (EDF, CBF, HIS, FITS or BMP)",
        _TIFFS,
    ),
    (".dm3", ".dm4", ".ser", ".emd", ".emi"): ("a Gatan or Thermo Fisher microscope file", "Export the series as MRC."),
    (".czi", ".nd2", ".lif", ".lsm"): ("a light microscope's file", _FIJI),
    (".xrm",): ("a single Zeiss image", "Open the scan's .txrm file."),
    (".txm", ".vgi", ".vgl", ".isq", ".aim"): ("a reconstructed volume (Zeiss, Volume Graphics or Scanco)", _MEASURED),
    (".rsq",): ("a Scanco raw scan", _TIFFS),
    (".pcr", ".pcj", ".pcp"): ("one of Waygate's side files", "Open the scan's .pca file."),
    (".xtekhelixct",): ("a helical Nikon scan", "Only a circular orbit can be reconstructed."),
    (".xls", ".xlsx", ".ods"): ("a spreadsheet", "Save the sinogram as CSV."),
    (".zip", ".tar", ".gz", ".7z", ".rar"): ("an archive", "Unpack it first."),
    (".gif", ".webp", ".heic"): ("a picture for viewing (a photograph, perhaps?)", "Open the measured grey values."),
}


def describe(path: Path) -> tuple[str, str] | None:
    """What the file is, and what to do about it."""
    return next((known for suffixes, known in _KNOWN.items() if path.name.lower().endswith(suffixes)), None)


def refusal(path: Path, otherwise: str) -> InputError:
    """The error for a file that is not read. The remedy is `otherwise`, unless its format is known."""
    if path.suffix.lower() in (".nsipro", ".xml", ".rtf") and (settings := unread_settings(path)):
        return InputError(f"{settings} First open the folder of projections.")
    if known := describe(path):
        return InputError(f"{path.name} is {known[0]}, which is not read here. {known[1]}")
    return InputError(f"{path.name} is not a kind of file that is read here. {otherwise}")


def helical(path: Path, evidence: str) -> InputError:
    """The error for a helical scan."""
    return InputError(
        f"{path.name} is a helical scan ({evidence}), and only a circular orbit can be reconstructed. "
        "Use the scanner's own software, or scan in circles."
    )
