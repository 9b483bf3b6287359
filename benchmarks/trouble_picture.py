"""Redraw docs/images/troubles.png: each trouble before and after its remedy."""

from dataclasses import replace
from pathlib import Path

from matplotlib.figure import Figure
from scipy.ndimage import binary_dilation, binary_fill_holes
from troubled import make
from troubles import AUTO, image_of, prepared, psnr

from napari_doublemodel import choose_alpha

SHOWN = {
    "rotation": 1, "axis-offset": -4.0, "angles": 0.5, "misaligned-views": 2.0, "air-level": 0.4, "rings": 0.03,
    "zingers": 60, "starved-rays": 3.0, "cupping": 0.5, "truncation": 1.5, "half-acquisition": 0.6, "short-arc": 100,
}  # fmt: skip
# These are mended with nothing typed, so showing them takes a flag.
UNMENDED = {"air-level": ["--no-air"], "zingers": ["--no-repair"]}


def before_and_after(case, trouble):
    scan = prepared(case)
    if trouble in ("truncation", "half-acquisition"):
        plain = replace(scan, geometry=replace(scan.geometry, field_px=None, object_px=None))
        pixel_mm = (after := choose_alpha(scan, AUTO)).pixel_size_mm
        size = scan.geometry.n_bins // 2 * 2
        before = 0 * after.reconstruction
        inner = slice((len(before) - size) // 2, (len(before) + size) // 2)
        before[inner, inner] = choose_alpha(plain, AUTO.replace(size=size, pixel_size_mm=pixel_mm)).reconstruction
        return before, after.reconstruction
    if trouble == "short-arc":
        known = replace(scan, support=binary_dilation(binary_fill_holes(case.truth > 0)))
        return image_of(case), choose_alpha(known, AUTO.replace(max_attenuation=float(case.truth.max()))).reconstruction
    remedies = [word for finding in scan.findings for word in finding.remedy]
    return image_of(case, UNMENDED.get(trouble, ())), image_of(case, remedies)


figure = Figure(figsize=(10, 7.6), layout="constrained")
for panel, (trouble, strength) in zip(figure.subfigures(4, 3).flat, SHOWN.items(), strict=True):
    case = make("inclusions", "parallel" if trouble == "short-arc" else "fan", trouble, strength)
    images = before_and_after(case, trouble)
    scores = [psnr(case, image, trouble) for image in images]
    panel.suptitle(f"{trouble}: {scores[0]:.0f} to {scores[1]:.0f} dB", fontsize=11)
    for axes, image in zip(panel.subplots(1, 2), images, strict=True):
        gain = image.mean() / case.truth.mean() if trouble == "cupping" else 1
        axes.imshow(image, cmap="gray", vmin=0, vmax=gain * case.truth[case.scored].max())
        axes.set_axis_off()
figure.savefig(Path(__file__).parents[1] / "docs/images/troubles.png", dpi=100)
