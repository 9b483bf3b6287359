import csv
import json
from dataclasses import fields, replace

import numpy as np
import pytest
import tifffile
from support import FAN, SMALL, scan_of

from napari_doublemodel import InputError, choose_alpha, load_run, save_run
from napari_doublemodel.save import run as saved_run


@pytest.fixture(scope="module")
def result():
    scan = replace(scan_of(FAN), name="=ä $x^ [b]", notes=("read",), origin={"path": "somewhere"})
    return choose_alpha(scan, SMALL, region=np.tri(64))


def test_a_run_reopens_whole(result, tmp_path):
    save_run(replace(result, explored=result.steps[:1]), tmp_path / "a/b")
    again = load_run(tmp_path / "a/b")
    for old, new in ((replace(result, explored=result.steps[:1]), again), (result.scan, again.scan)):
        for field in fields(old):
            if field.name != "scan":
                np.testing.assert_equal(getattr(new, field.name), getattr(old, field.name))
    with tifffile.TiffFile(tmp_path / "a/b/twin.tif") as file:
        assert (file.pages.first.dtype, file.imagej_metadata["unit"]) == (np.float32, "mm")
        assert file.pages.first.resolution == pytest.approx((1 / 0.75, 1 / 0.75))
    rows = list(csv.DictReader((tmp_path / "a/b/steps.csv").read_text().splitlines()))
    assert [float(row["alpha"]) for row in rows] == [step.alpha for step in result.steps]


def test_nothing_is_overwritten_unasked_or_half_written(result, tmp_path, monkeypatch):
    def contents():
        return {path: path.read_bytes() for path in tmp_path.rglob("*")}

    def full_disk(*_):
        raise OSError(28, "No space left on device")

    (tmp_path / "mine.txt").write_text("mine")
    save_run(result, tmp_path)
    before, other = contents(), replace(result, reconstruction=result.twin, region=None)
    with pytest.raises(InputError, match="already holds"):
        save_run(other, tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(saved_run, "write_json", full_disk)
        for folder in (tmp_path, tmp_path / "new"):
            with pytest.raises(OSError, match="No space"):
                save_run(other, folder, overwrite=True)
    assert contents() == before
    save_run(other, tmp_path, overwrite=True)
    assert set(before) - set(contents()) == {tmp_path / "region.tif"}


@pytest.mark.parametrize(("change", "words"), [({"format_version": 99}, "Upgrade"), ({"steps": []}, "not a complete")])
def test_a_record_that_cannot_be_read_says_why(result, tmp_path, change, words):
    save_run(result, tmp_path)
    (tmp_path / "run.json").write_text(json.dumps(json.loads((tmp_path / "run.json").read_text()) | change))
    with pytest.raises(InputError, match=words):
        load_run(tmp_path)


def test_a_figure_takes_any_name_as_text(result, tmp_path):
    from napari_doublemodel.choose.records import last_measurement
    from napari_doublemodel.result.methods import methods_paragraph
    from napari_doublemodel.result.reconstruction import of_run
    from napari_doublemodel.save.figures import save_figure

    save_figure(
        replace(result, scan=replace(result.scan, name=r"$\bad$")),
        {"Chosen": last_measurement(result)},
        (),
        tmp_path / "f.pdf",
    )
    assert (tmp_path / "f.pdf").read_bytes().startswith(b"%PDF")
    assert f"alpha = {result.alpha:.3g}" in methods_paragraph(of_run(result))
    assert "90 fan-beam views" in methods_paragraph(of_run(result))
