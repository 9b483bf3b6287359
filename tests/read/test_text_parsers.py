import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_doublemodel import InputError
from napari_doublemodel.read.angle_list import read_angles
from napari_doublemodel.read.scanners import read_scanner_file
from napari_doublemodel.read.text import to_number

encodings = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
endings = st.sampled_from(["\n", "\r\n", "\r", " \n\n"])
marks = st.sampled_from(".,")
TEMPLATES = [
    "[G]\nDistanceSourceOrigin={0}\nDistanceSourceDetector={1}\nNumberImages=90\nAngleFirst=0\n"
    "AngleInterval={2}\nPixelSize={3}",
    "[XTekCT]\nSrcToObject={0}\nSrcToDetector={1}\nProjections=90\nAngularStep={2}\nDetectorPixelSizeX={3}\nUnits=mm",
    "[Acquisition]\nObject to Source (mm)={0}\nCamera to Source (mm)={1}\nNumber of Files= 90\n"
    "Rotation Step (deg)={2}\nCamera binning=2x2\nCamera Pixel Size (um)=  {4}",
]


@given(st.floats(allow_nan=False, allow_infinity=False), marks)
def test_any_number_reads_back(value, mark):
    assert to_number(repr(value).replace(".", mark)) == value


@given(
    st.sampled_from(TEMPLATES),
    st.lists(st.integers(1, 99999), min_size=4, max_size=4),
    encodings,
    endings,
    marks,
    st.sampled_from([str, str.upper, str.lower]),
    st.sampled_from(["=", " = ", "\t="]),
)
def test_metadata_reads_the_same_however_it_is_saved(tmp_path, template, numbers, encoding, ending, mark, case, equals):
    values = [number / 100 for number in numbers]
    text = "Scan of Jyväskylä\n" + template.format(*(f"{value:.2f}" for value in [*values, values[3] * 500]))
    path = tmp_path / "scan.txt"
    path.write_bytes(case(text).replace(".", mark).replace("=", equals).replace("\n", ending).encode(encoding))
    read = read_scanner_file(path)
    assert (*read.distances_mm, read.steps_deg[1], read.pitch_mm, read.count) == pytest.approx([*values, 90])


@given(
    st.integers(-900, 900),
    st.integers(1, 400),
    st.integers(3, 40),
    encodings,
    endings,
    marks,
    st.sampled_from(
        [
            ("", "{1}"),
            ("Angle (°)\n", "{1}"),
            ("# tilt\n", " {1} "),
            ("view;angle\n", "{0};{1}"),
            ("theta\tview\n", "{1}\t{0}"),
            ('"n","angle"\n', '{0},"{1}"'),
            ("", "{0}: {1}"),
            ("", "{0} {1}"),
        ]
    ),
)
def test_angles_read_the_same_however_they_are_saved(tmp_path, first, step, count, encoding, ending, mark, form):
    angles = (first + step * np.arange(count)) / 100
    lines = (form[1].format(k, f"{angle:.2f}".replace(".", mark)) for k, angle in enumerate(angles))
    path = tmp_path / "angles.csv"
    path.write_bytes((form[0] + "\n".join(lines)).replace("\n", ending).encode(encoding))
    assert read_angles(path)[0] == pytest.approx(angles)


@given(st.one_of(st.binary(max_size=80), st.text('0123456789,.;:"- \t\n#e=', max_size=40).map(str.encode)))
def test_rubbish_is_refused_or_finite(tmp_path, content):
    path = tmp_path / "rubbish.txt"
    path.write_bytes(content)
    with pytest.raises(InputError):
        read_scanner_file(path)
    with contextlib.suppress(InputError):
        assert np.isfinite(read_angles(path)[0]).all()


@pytest.mark.parametrize(
    ("text", "angles", "unit"),
    [
        ("0,3,6,9", [0, 3, 6, 9], None),
        ("Scan of 3 May\nangle,view\nrad,\n0.5,7\n1.5,9", [0.5, 1.5], "rad"),
        ("0,0\n1,5\n2,10\n3,15", [0, 5, 10, 15], None),
        ("0\n0,5\n1\n1,5", [0, 0.5, 1, 1.5], None),
        ("angle_rad\n0\n1.5\n3", [0, 1.5, 3], "rad"),
        ("file,angle (deg)\na.tif,0\nb.tif,2\n", [0, 2], "deg"),
        ("\u221210°\n0°\n10°", [-10, 0, 10], "deg"),
    ],
)
def test_angle_file_layouts(tmp_path, text, angles, unit):
    (tmp_path / "a.txt").write_text(text, encoding="utf-8")
    read = read_angles(tmp_path / "a.txt")
    assert (list(read[0]), read[1]) == (angles, unit)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0\nnan\n4", "Line 2.*nan"),
        ("", "is empty"),
        ("view,angle\n0,\n1,\n2,", "only in its column 'view'"),
        ("angle\nn/a\n3\n6", "Line 2.*n/a"),
        ("0,1\n1,7\n2,30\n3,31", "decimal comma"),
        ("1 5 9\n4 6 2", "3 columns"),
    ],
)
def test_unclear_angle_files_are_refused(tmp_path, text, words):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(InputError, match=words):
        read_angles(tmp_path / "a.txt")


@pytest.mark.parametrize(
    ("line", "words"),
    [("1,127", "decimals or thousands"), ("far", "'far'"), ("", "no value"), ("5\nSrcToDetector=6", "both")],
)
def test_unclear_metadata_is_refused(tmp_path, line, words):
    (tmp_path / "a.xtekct").write_text(TEMPLATES[1].format(76.7, line, 0.5, 0.2))
    with pytest.raises(InputError, match=words):
        read_scanner_file(tmp_path / "a.xtekct")
