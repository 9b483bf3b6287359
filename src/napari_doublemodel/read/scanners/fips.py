"""The text file of the Finnish Inverse Problems Society."""

from napari_doublemodel.read.keyed_text import KeyedText
from napari_doublemodel.read.scanners.base import ScannerFile


def read(text: KeyedText) -> ScannerFile:
    """What it says."""
    return ScannerFile(
        "FIPS",
        text.text("ProjectName"),
        text.count("NumberImages"),
        1,
        (text.number("AngleFirst"), text.number("AngleInterval")),
        text.length_mm("PixelSize", "PixelSizeUnit"),
        (
            text.length_mm("DistanceSourceOrigin", "DistanceUnit"),
            text.length_mm("DistanceSourceDetector", "DistanceUnit"),
        ),
    )
