"""A DICOM series of CT images. What is not known, such as a patient or a date, is left empty."""

import uuid
from importlib.metadata import version
from pathlib import Path

from pydicom import Dataset, FileMetaDataset
from pydicom.uid import CTImageStorage, ExplicitVRLittleEndian, generate_uid
from pydicom.valuerep import format_number_as_ds

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.export.levels import Levels
from napari_doublemodel.result.methods import methods_paragraph
from napari_doublemodel.result.reconstruction import Reconstruction

# The standard asks for these in every CT image, and allows them to be empty.
_UNKNOWN = (
    "PatientName",
    "PatientID",
    "PatientBirthDate",
    "PatientSex",
    "PatientPosition",
    "StudyDate",
    "StudyTime",
    "StudyID",
    "ReferringPhysicianName",
    "AccessionNumber",
    "Laterality",
    "PositionReferenceIndicator",
    "Manufacturer",
    "KVP",
    "AcquisitionNumber",
)
_LONGEST_TEXT_BYTES = 64
_LONGEST_PARAGRAPH = 1024


def _decimals(*numbers: float) -> list[str]:
    return [format_number_as_ds(float(number)) for number in numbers]


def _short_text(text: str) -> str:
    """A backslash would split it in two."""
    plain = "".join(letter if letter.isprintable() and letter != "\\" else "_" for letter in text)
    return plain.encode()[:_LONGEST_TEXT_BYTES].decode(errors="ignore")


def _uid(name: str | None) -> str:
    """The same one for the same name, and a new one for None."""
    return generate_uid(None) if not name else f"2.25.{uuid.uuid5(uuid.NAMESPACE_OID, name).int}"


class DicomSeries:
    """Writes the slices of one result. Its identifiers come from UUIDs, under the root 2.25."""

    def __init__(self, result: Reconstruction, levels: Levels) -> None:
        self._result = result
        self._image = image = Dataset()
        image.file_meta = FileMetaDataset()
        image.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
        image.SpecificCharacterSet = "ISO_IR 192"
        image.SOPClassUID = CTImageStorage
        for keyword in _UNKNOWN:
            setattr(image, keyword, None)
        making = result.making
        image.StudyInstanceUID = _uid(making.preparation.scan_id if making else None)
        image.FrameOfReferenceUID = _uid(making.coordinates_id if making else None)
        image.SeriesInstanceUID = _uid(None)
        image.Modality = "CT"
        image.SeriesNumber = 1
        image.SeriesDescription = _short_text(result.name)
        image.SoftwareVersions = f"napari-doublemodel {version('napari-doublemodel')}"
        # An ORIGINAL image would have to be in Hounsfield units.
        image.ImageType = ["DERIVED", "SECONDARY", "AXIAL"]
        image.DerivationDescription = methods_paragraph(result)[:_LONGEST_PARAGRAPH]

        image.ImageOrientationPatient = [1, 0, 0, 0, 1, 0]
        image.PixelSpacing = _decimals(*result.placement.voxel[1:])
        image.SliceThickness = image.SpacingBetweenSlices = _decimals(result.placement.voxel[0])
        image.Rows, image.Columns = result.shape[1:]
        image.SamplesPerPixel = 1
        image.PhotometricInterpretation = "MONOCHROME2"
        image.BitsAllocated = image.BitsStored = 16
        image.HighBit = 15
        image.PixelRepresentation = 0

        image.RescaleSlope, image.RescaleIntercept = _decimals(levels.slope, levels.intercept)
        image.RescaleType = "HU" if levels.unit == "HU" else "US"  # unspecified
        image.ImageComments = f"Values are in {levels.unit}, and lengths in {result.placement.unit}."
        black, white = levels.display
        image.WindowCenter, image.WindowWidth = _decimals((black + white) / 2, white - black)
        if white - black < 1:
            image.VOILUTFunction = "LINEAR_EXACT"  # the usual function needs a width of 1 or more

    def write(self, path: Path, index: int, stored: Array) -> None:
        """One slice."""
        image = self._image
        z, y, x = self._result.placement.origin
        image.SOPInstanceUID = generate_uid(None)
        image.InstanceNumber = index + 1
        image.ImagePositionPatient = _decimals(x, y, z + index * self._result.placement.voxel[0])
        image.PixelData = stored.tobytes()
        image.save_as(path, enforce_file_format=True)
