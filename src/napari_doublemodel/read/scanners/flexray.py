"""The settings of the FleX-ray laboratory, as the 2DeteCT collection has them: lines of Name;Type;Value;Unit."""

from napari_doublemodel.read.keyed_text import KeyedText
from napari_doublemodel.read.scanners.base import ScannerFile


def read(text: KeyedText) -> ScannerFile:
    """What they say. The first and the last angle both have a view."""
    count = text.count("ProjectionsNumber")
    first_deg = text.number("StartAngle")
    pitch_mm, origin_mm, detector_mm = (text.length_mm(key, f"{key} unit") for key in ("DetPixSize", "SOD", "SDD"))
    return ScannerFile(
        "FleX-ray",
        "",
        count,
        0,
        (first_deg, (text.number("LastAngle") - first_deg) / max(count - 1, 1)),
        pitch_mm * (text.optional("Binning") or 1),
        (origin_mm, detector_mm),
        text.optional("ProjectionLength"),
        more={"likely_reversed": False},
        is_corrected=False,
        may_be_reduced=True,
    )
