"""Redraw docs/images/troubles.png: each trouble before and after its remedy."""

from dataclasses import replace
from pathlib import Path

from matplotlib.figure import Figure
from samples import concrete
from scipy.ndimage import binary_dilation, binary_fill_holes
from troubled import make
from troubles import image_of, prepared, psnr

from napari_doublemodel import Settings, choose_alpha

AUTO = Settings(target="auto")
SHOWN = [
    "rotation",
    "axis-offset",
    "angles",
    "misaligned-views",
    "dark view",
    "rings",
    "zingers",
    "starved-rays",
    "cupping",
    "truncation",
    "half-acquisition",
    "short-arc",
]
# These are mended with nothing typed, so showing them takes a flag.
UNMENDED = {"dark view": ["--no-repair"], "zingers": ["--no-repair"]}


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
        bounded = AUTO.replace(max_attenuation=float(case.truth.max()))
        return image_of(scan, case), choose_alpha(known, bounded).reconstruction
    remedies = [word for finding in scan.findings for word in finding.remedy]
    return [image_of(prepared(case, words), case, words) for words in (UNMENDED.get(trouble, ()), remedies)]


figure = Figure(figsize=(10, 7.6), layout="constrained")
for panel, trouble in zip(figure.subfigures(4, 3).flat, SHOWN, strict=True):
    case = make(concrete, 0, ("parallel" if trouble == "short-arc" else "fan", 120, 20000), [trouble])
    images = before_and_after(case, trouble)
    scores = [psnr(case, image, [trouble]) for image in images]
    panel.suptitle(f"{trouble}: {scores[0]:.0f} to {scores[1]:.0f} dB", fontsize=11)
    for axes, image in zip(panel.subplots(1, 2), images, strict=True):
        gain = image.mean() / case.truth.mean() if trouble == "cupping" else 1
        axes.imshow(image, cmap="gray", vmin=0, vmax=gain * case.truth[case.scored].max())
        axes.set_axis_off()
figure.savefig(Path(__file__).parents[1] / "docs/images/troubles.png", dpi=100)
