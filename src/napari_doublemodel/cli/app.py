"""The commands. Exit status: 0 done, 2 bad input, 3 target not met or slices failed, 130 interrupted."""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.base.errors import InputError, explain
from napari_doublemodel.base.jobs import Event
from napari_doublemodel.choose import compare as rules
from napari_doublemodel.choose.advice import open_findings, open_warnings
from napari_doublemodel.choose.loop import Loop
from napari_doublemodel.choose.records import Result, Status
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.cli.flags import given, with_flags
from napari_doublemodel.cli.terminal import console, describe, say, tabulate, warn, watch
from napari_doublemodel.opening import load, open_raw, read_mask
from napari_doublemodel.save.atomic import check_folder
from napari_doublemodel.save.comparison import COMPARISON_FILES, save_comparison
from napari_doublemodel.save.geometry import load_geometry, save_geometry
from napari_doublemodel.save.run import RUN_FILES, is_saved_run, load_run, save_run
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.scan import Scan
from napari_doublemodel.volume.options import VolumeOptions

app = typer.Typer(
    help="X-ray CT reconstruction that chooses its own regularization parameter.",
    add_completion=False,
    rich_markup_mode=None,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)

ScanPath = Annotated[Path, typer.Argument(metavar="SCAN", help="A scan's file or folder, or a run.json.")]
OutFolder = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder to write.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an earlier result there.")]
GeometryFile = Annotated[Path | None, typer.Option("--geometry", help="A saved geometry; other flags win over it.")]
RegionFile = Annotated[Path | None, typer.Option("--region", help="A mask on the grid: measure similarity there.")]


@dataclass(frozen=True)
class _Request:
    scan: Scan
    settings: Settings
    region: Array | None


def _scan_options(geometry: Path | None, flags: dict[str, Any]) -> ScanOptions:
    return (load_geometry(geometry) if geometry else ScanOptions()).replace(**given(ScanOptions, flags))


def _request(path: Path, geometry: Path | None, mask: Path | None, flags: dict[str, Any]) -> _Request:
    options, saved = (
        _scan_options(geometry, flags),
        load_run(path) if path.exists() and is_saved_run(path) else None,
    )
    base = saved.settings if saved else Settings()
    if flags.get("target") is not None:
        base = base.replace(alpha=None)
    settings = base.replace(**given(Settings, flags))
    region = saved.region if saved else None
    if mask is not None:
        region = read_mask(mask)
    scan = watch(load(open_raw(path, options), options, settings))
    describe(scan)
    return _Request(scan, settings, region)


def _choose(loop: Loop, request: _Request, out: Path, overwrite: bool) -> Result:
    kept: list[Result] = []

    def keep(event: Event) -> None:
        if isinstance(event, Result):
            kept[:] = [event]

    try:
        result = watch(loop.run(request.scan, request.settings, request.region), keep)
    except KeyboardInterrupt:
        if kept:
            save_run(kept[0], out, overwrite=overwrite)
            say(kept[0].message)
        raise
    say(result.message, f"Projector: {request.settings.backend}.")
    if request.settings.max_attenuation == "auto":
        say(f"The attenuation was bounded at {result.max_attenuation:g}.")
    warn(result.warnings, result.findings)
    return result


def _leave(result: Result, out: Path) -> None:
    say(f"Written to {out}")
    if result.status in (Status.UNREACHABLE, Status.STEP_LIMIT):
        raise typer.Exit(3)


@app.command()
@with_flags(ScanOptions, Settings)
def gui(
    scan: Annotated[Path | None, typer.Argument(metavar="[SCAN]", help="A scan or a run.json.")] = None,
    geometry: GeometryFile = None,
    **flags: Any,
) -> None:
    """Open napari with the dock ready, on a scan or on a sample."""
    from napari_doublemodel.ui.launch import launch

    launch(scan, _scan_options(geometry, flags), Settings(**given(Settings, flags)))


@app.command()
@with_flags(ScanOptions, Settings)
def info(
    scan: ScanPath,
    geometry: GeometryFile = None,
    save: Annotated[Path | None, typer.Option("--save-geometry", help="Keep these flags for the next scan.")] = None,
    **flags: Any,
) -> None:
    """Say what was read from a scan, and what was guessed."""
    options, settings = _scan_options(geometry, flags), Settings(**given(Settings, flags))
    if save is not None and save.exists():
        raise InputError(f"{save} already exists. Choose another name.")
    raw = open_raw(scan, options)
    say(f"{scan}: data of shape {raw.data.shape}")
    if raw.angles is None and raw.angle_steps_deg is None and options.angles is None:
        say(*(f"  {note}" for note in raw.notes))
        warn([*raw.warnings, "The file has no angles. Give them with --angles, and the rest of the geometry."])
    else:
        prepared = watch(load(raw, options, settings))
        describe(prepared)
        if (shape := prepared.geometry).beam == "fan":
            say(f"  Source-origin {shape.source_origin_mm:g} mm, source-detector {shape.source_detector_mm:g} mm.")
        say(f"  The angles run from {prepared.geometry.angles_deg[0]:.6g}° to {prepared.geometry.angles_deg[-1]:.6g}°.")
        warn(open_warnings(prepared.warnings, prepared.findings, settings), open_findings(prepared.findings, settings))
    if save is not None:
        save_geometry(options, save)


@app.command()
@with_flags(ScanOptions, Settings)
def run(
    scan: ScanPath,
    out: OutFolder,
    overwrite: Overwrite = False,
    geometry: GeometryFile = None,
    region: RegionFile = None,
    figure: Annotated[Path | None, typer.Option(help="Also write a one-page figure, as .png or .pdf.")] = None,
    **flags: Any,
) -> None:
    """Choose alpha and reconstruct one slice. Given a run.json, repeat that run."""
    check_folder(out, RUN_FILES, overwrite)
    if figure is not None:
        from napari_doublemodel.save import figures

        figures.check_figure_path(figure)
        check_folder(figure.parent, [figure.name], overwrite)
    loop, request = Loop(), _request(scan, geometry, region, flags)
    result = _choose(loop, request, out, overwrite)
    save_run(result, out, overwrite=overwrite)
    if figure is not None:
        twins = loop.twins(request.scan, request.settings, request.region)
        frames = watch(rules.bracket(twins, result.alpha, 100))
        figures.save_figure(result, frames, list(twins.curve.values()), figure)
    _leave(result, out)


@app.command()
@with_flags(ScanOptions, Settings)
def compare(
    scan: ScanPath,
    out: OutFolder,
    overwrite: Overwrite = False,
    geometry: GeometryFile = None,
    region: RegionFile = None,
    sigma: Annotated[float | None, typer.Option(help="The noise in a line integral. Default: estimated.")] = None,
    **flags: Any,
) -> None:
    """Set the controller's alpha beside the L-curve's, the discrepancy principle's and held-out views'."""
    rules.check_sigma(sigma)
    check_folder(out, COMPARISON_FILES, overwrite)
    loop, request = Loop(), _request(scan, geometry, region, flags)
    result = _choose(loop, request, out, overwrite)
    comparison = watch(rules.compare(loop.twins(request.scan, request.settings, request.region), result, sigma))
    save_comparison(comparison, out, overwrite)
    tabulate(comparison)
    warn(comparison.notes)
    _leave(result, out)


@app.command()
@with_flags(VolumeOptions, ScanOptions, Settings)
def volume(
    scan: ScanPath,
    out: Annotated[Path, typer.Option("--out", metavar="OUT.zarr", help="The OME-Zarr to write or to resume.")],
    tiff: Annotated[Path | None, typer.Option(help="Also export the volume as this TIFF stack.")] = None,
    geometry: GeometryFile = None,
    **flags: Any,
) -> None:
    """Reconstruct a whole stack, slice by slice or in 3D. Run it again to resume."""
    from napari_doublemodel.volume.reconstruct import fill_volume
    from napari_doublemodel.volume.store import Store, export_tiff

    options, settings = _scan_options(geometry, flags), Settings(**given(Settings, flags))
    extent = VolumeOptions(**given(VolumeOptions, flags))
    if tiff is not None and tiff.exists():
        raise InputError(f"{tiff} already exists. Choose another name.")
    done = watch(fill_volume(open_raw(scan, options), options, settings, extent, out))
    say(*(f"  {note}" for note in Store(done.path).facts()["notes"]), done.message, f"Written to {out}")
    warn(done.warnings, done.findings)
    if tiff is not None and not done.failed:
        export_tiff(Store(done.path), tiff)
    if done.failed or not done.target_met:
        raise typer.Exit(3)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a legacy console must not crash on a file's name
    try:
        app(prog_name="doublemodel")
    except (InputError, OSError, MemoryError) as error:
        console(errors=True).print(f"Error: {explain(error)}", style="red")
        sys.exit(2)
