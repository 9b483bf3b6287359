"""What the user can say about a scan. Blank means: from the file, or worked out and shown."""

import re
from typing import Annotated, Literal

from pydantic import Field, ValidationInfo, field_validator

from napari_doublemodel.base.limits import MAX_BINS, MOST_SLANT_DEG, MOST_TILT_DEG
from napari_doublemodel.base.options import Options, option
from napari_doublemodel.base.values import range_text
from napari_doublemodel.scan.numbers import numbers_text, parse_numbers
from napari_doublemodel.scan.typed_values import file_text, views_text

_FILE = "from the file"

PATH_OPTIONS = ("angles", "support", "flats", "darks")
"""The options that may name a file or a folder."""


class ScanOptions(Options):
    """A scan's geometry and preparation, as far as they differ from what its file says.

    Each field is a flag of the command line. Names carry their units: `_mm`, `_deg`, and `_px` for detector pixels
    before binning. Rows count from 0, at the top of a projection. Frozen; `replace` makes a changed copy.

    Parameters
    ----------
    angles
        An array with an angle for each view, a file of them, or "FIRST:STEP" in degrees.
    pitch_mm, source_origin_mm, source_detector_mm
        The detector's pixel size, and the distances from the source. Without the distances the beam is parallel.
    flats, darks
        An array [frame, row, column] or [row, column], a file or a folder of images, or one number.
    support
        An array [y, x] on the grid, or its file. The image is zero wherever this is zero.
    skip_views
        A list of views to leave out.
    columns
        A slice or a range of the detector's columns.
    others
        ``ScanOptions.model_fields[name].description`` explains each, as the manual's page on the geometry does.

    Notes
    -----
    An array is saved as a .npy file in your folder for the data of programs, and the field then holds that path.

    Examples
    --------
    >>> options = ScanOptions(angles="0:4", pitch_mm=0.5)
    >>> open_scan("disc.npy", options.replace(views=15)).geometry.shape
    (15, 48)
    """

    find_geometry: bool = option(
        False,
        "Find what is not given",
        "--find-geometry/--no-find-geometry",
        "Estimate from the data what neither the file nor you gave: the range of evenly spaced angles, the "
        "fan, the direction of rotation and the direction of the axis. In 3D, also the central row and the slant.",
    )
    beam: str | None = option(
        None,
        "Beam",
        "--beam",
        "The shape of the beam. A cone opens along the rotation axis too. Projection images with source "
        "distances are taken to be from a cone.",
        blank=_FILE,
        choices={"parallel": "parallel", "fan": "fan", "cone": "cone"},
    )
    angles: str | None = option(
        None,
        "Angles",
        "--angles",
        "FIRST:STEP in degrees, such as 0:3, or a text or CSV file of angles.",
        blank="from the file, else FIRST:STEP",
    )
    angle_unit: str | None = option(
        None,
        "Angle unit",
        "--angle-unit",
        "The unit of the angles.",
        blank="detect",
        choices={"deg": "degrees", "rad": "radians"},
    )
    source_origin_mm: float | None = option(
        None,
        "Source to axis (mm)",
        "--source-origin",
        "The distance from the source to the rotation axis.",
        blank=_FILE,
        gt=0,
    )
    source_detector_mm: float | None = option(
        None,
        "Source to detector (mm)",
        "--source-detector",
        "The distance from the source to the detector.",
        blank=_FILE,
        gt=0,
    )
    pitch_mm: float | None = option(
        None,
        "Pitch (mm)",
        "--pitch",
        "The distance between neighbouring detector pixels in the file.",
        blank=_FILE,
        gt=0,
    )
    half_fan_deg: float | None = option(
        None,
        "Half the fan (°)",
        "--half-fan",
        "The angle at the source from the detector's middle to its edge. Give it if the distances are not known.",
        blank="from the distances",
        gt=0,
        lt=45,
    )
    offset_px: float | Literal["auto"] | None = option(
        None,
        "Axis offset (px)",
        "--offset",
        "How far the rotation axis is from the middle of the detector, in the file's pixels. It is positive "
        "toward the last column. 'auto' estimates it.",
        blank="find it",
    )
    tilt_deg: Annotated[float, Field(ge=-MOST_TILT_DEG, le=MOST_TILT_DEG)] | Literal["auto"] | None = option(
        None,
        "Axis tilt (°)",
        "--tilt",
        "How far the axis is tilted in the projections. It is positive if the axis's column grows with the "
        "row. 'auto' estimates it.",
        blank="find it in 3D, else 0",
    )
    central_row: float | None = option(
        None,
        "Central row",
        "--central-row",
        "The detector row at the height of the source, counted from 0. The axis offset is measured in this row.",
        blank="from the file, else the middle",
        ge=-MAX_BINS,
        le=MAX_BINS,
    )
    slant_deg: float | None = option(
        None,
        "Detector slant (°)",
        "--slant",
        "How far the detector is turned around the direction of the axis. It is positive if the last columns "
        "are nearer the source.",
        blank="0",
        ge=-MOST_SLANT_DEG,
        le=MOST_SLANT_DEG,
    )
    reverse: bool | None = option(
        None, "Reverse rotation", "--reverse/--no-reverse", "The object turned the other way.", blank=_FILE
    )
    mirror: bool | None = option(
        None,
        "Mirrored views",
        "--mirror/--no-mirror",
        "The projections are mirrored left to right, against the view from the source.",
        blank="no, but yes for Nikon files",
    )
    transpose: bool | None = option(
        None,
        "Swap axes",
        "--transpose/--no-transpose",
        "The array is [detector, view], or a stack is [row, view, detector].",
        blank="detect",
    )
    axis: str | None = option(
        None,
        "Axis direction",
        "--axis",
        "The direction of the rotation axis in the projections.",
        blank="vertical",
        choices={"vertical": "vertical", "horizontal": "horizontal"},
    )
    frame: int | None = option(
        None,
        "Frame",
        "--frame",
        "Which scan to take from an array whose first axis is time or energy, counted from 0.",
        blank="none",
        ge=0,
    )
    row: int | None = option(
        None,
        "Row",
        "--row",
        "The row of a stack to reconstruct, counted from 0.",
        blank="central",
        ge=0,
    )
    mode: str | None = option(
        None,
        "Mode",
        "--mode",
        "Slices reconstructs each row alone, which is quick. 3D follows the true rays of a cone, and also "
        "smooths along the axis.",
        blank="slices; 3D for a cone's volume",
        choices={"slices": "slices", "3d": "3D"},
    )
    views: int | None = option(
        None,
        "Views to keep",
        "--views",
        "Keep this many evenly spaced views, to try a sparse scan. Single views can be left out instead "
        "(--skip-views).",
        blank="all",
        ge=2,
    )
    skip_views: str | None = option(
        None,
        "Skip views",
        "--skip-views",
        "Views to leave out, counted from 0 in the file's order. 7,50:53 is 7, 50, 51 and 52.",
        blank="only bad ones",
    )
    columns: str | None = option(
        None,
        "Columns",
        "--columns",
        "A:B uses the detector's columns from A up to, but not including, B. The offset and the grid still "
        "refer to the whole detector.",
        blank="all but a dark border",
    )
    binning: int | None = option(
        None,
        "Binning",
        "--bin",
        "Average this many neighbouring detector pixels.",
        blank="match the grid",
        ge=1,
    )
    values: str | None = option(
        None,
        "Values are",
        "--values",
        "What the file holds. The logarithm is taken of intensities. Line integrals are used as they are.",
        blank="detect",
        choices={"intensities": "intensities", "line-integrals": "line integrals"},
    )
    flats: str | None = option(
        None,
        "Flats",
        "--flats",
        "A file or a folder of images with nothing in the beam, or the one value that air reads.",
        blank="the scan's own",
    )
    darks: str | None = option(
        None,
        "Darks",
        "--darks",
        "A file or a folder of images with no beam, or the detector's constant offset.",
        blank="the scan's own",
    )
    flat_field: bool = option(
        True,
        "Flats and darks",
        "--flat-field/--no-flat-field",
        "Correct with the scan's flat and dark images.",
    )
    air: bool | None = option(
        None,
        "Air level",
        "--air/--no-air",
        "Normalise each view so that the air beside the object reads zero.",
        blank="if it does not read zero",
    )
    repair: bool = option(
        True,
        "Repair pixels",
        "--repair/--no-repair",
        "Fill in dead pixels and single bright spots (zingers) from their neighbours, and leave out bad "
        "views and a dark border.",
    )
    stripes: bool = option(
        False,
        "Remove stripes",
        "--stripes/--no-stripes",
        "Remove the stripes in the sinogram that turn into rings.",
    )
    align: bool = option(
        False,
        "Align views",
        "--align/--no-align",
        "Move each view to where it agrees best with the other views.",
    )
    hardening: Annotated[float, Field(ge=0)] | Literal["auto"] | None = option(
        None,
        "Beam hardening",
        "--hardening",
        "Line integrals y become y + C y². 'auto' finds the C that makes the materials most even.",
        blank="none",
    )
    delta_beta: float | None = option(
        None,
        "Delta/beta",
        "--delta-beta",
        "Turns on phase retrieval by Paganin's method, which removes the bright and dark rims at edges. It is the "
        "ratio of the material's refraction to its absorption. Too small a value leaves rims, and too large a one "
        "blurs.",
        blank="no phase retrieval",
        gt=0,
        le=1e6,
    )
    energy_kev: float | None = option(
        None, "Energy (keV)", "--energy", "For phase retrieval: the mean energy of the beam.", blank=_FILE, gt=0, le=1e4
    )
    propagation_mm: float | None = option(
        None,
        "Sample to detector (mm)",
        "--propagation",
        "For phase retrieval: the distance from the sample to the detector.",
        blank="from the file, or from the distances",
        gt=0,
    )
    support: str | None = option(
        None,
        "Support",
        "--support",
        "The sample's outline, as an image of the grid's size. The reconstruction is zero wherever this image is zero.",
        blank="everywhere",
    )
    dataset: str | None = option(
        None,
        "Dataset",
        "--dataset",
        "Which array or image series to read, where there are several.",
        blank="detect",
    )
    angles_dataset: str | None = option(
        None,
        "Angles dataset",
        "--angles-dataset",
        "Which array of the file holds the angles.",
        blank="detect",
    )

    @field_validator(*PATH_OPTIONS, mode="before")
    @classmethod
    def _a_file(cls, value: object, info: ValidationInfo) -> object:
        return file_text(value, str(info.field_name))

    _views_from_python = field_validator("skip_views", mode="before")(views_text)
    _columns_from_python = field_validator("columns", mode="before")(range_text)

    @field_validator("skip_views")
    @classmethod
    def _a_list(cls, text: str | None) -> str | None:
        return numbers_text(sorted(set(parse_numbers(text)))) or None

    @field_validator("columns")
    @classmethod
    def _a_range(cls, text: str | None) -> str | None:
        ends = re.fullmatch(r"\s*([0-9]{0,6})\s*:\s*([0-9]{0,6})\s*", text or ":")
        if ends is None or (ends[2] and int(ends[2]) <= int(ends[1] or 0)):
            raise ValueError("give A:B with A below B, such as 5:91")
        return f"{ends[1]}:{ends[2]}" if text else None


def needs_whole_views(options: ScanOptions) -> bool:
    """Whether a row cannot be prepared without those around it."""
    return options.mode == "3d" or bool(options.tilt_deg or options.slant_deg)
