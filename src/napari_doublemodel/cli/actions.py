"""What the commands do. Those that can miss their target return the exit status."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.base.errors import InputError, explain
from napari_doublemodel.base.jobs import Event
from napari_doublemodel.choose import compare as rules
from napari_doublemodel.choose.advice import open_findings, open_warnings
from napari_doublemodel.choose.detail import Detail, measure_detail
from napari_doublemodel.choose.loop import Loop
from napari_doublemodel.choose.records import MISSED, Result
from napari_doublemodel.choose.settings import Settings, is_iterative
from napari_doublemodel.cli.flags import given
from napari_doublemodel.cli.terminal import describe, say, tabulate, tabulate_detail, warn, watch
from napari_doublemodel.export.options import ExportOptions
from napari_doublemodel.opening import (
    found_options,
    load_scan,
    open_raw,
    read_mask,
    saved_options,
    source_of,
    typed_files,
)
from napari_doublemodel.save.atomic import unused_beside
from napari_doublemodel.save.comparison import COMPARISON_FILES, save_comparison
from napari_doublemodel.save.detail import DETAIL_FILES
from napari_doublemodel.save.folders import check_folder
from napari_doublemodel.save.geometry import load_geometry, save_geometry
from napari_doublemodel.save.ownership import check_file, is_geometry
from napari_doublemodel.save.run import RUN_FILES, is_saved_run, load_run, run_files, write_new_run
from napari_doublemodel.save.seal import is_marked
from napari_doublemodel.save.suffixes import TIFF_SUFFIXES, require_suffix
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.scan import Scan, origin_of
from napari_doublemodel.volume.options import VolumeOptions
from napari_doublemodel.volume.outcome import folder_of

_EXIT_MISSED = 3


def _scan_options(geometry: Path | None, flags: dict[str, Any]) -> ScanOptions:
    return (load_geometry(geometry) if geometry else ScanOptions()).replace(**given(ScanOptions, flags))


class Request:
    """A command's scan and flags. Over a saved run, the flags change its settings."""

    def __init__(self, path: Path, geometry: Path | None, mask: Path | None, flags: dict[str, Any]) -> None:
        self.path = path
        self.flags = flags
        self.options = _scan_options(geometry, flags)
        self.saved = load_run(path) if path.exists() and is_saved_run(path) else None
        base = self.saved.settings if self.saved else Settings()
        if flags.get("target") is not None:
            base = base.replace(alpha=None)
        self.settings = base.replace(**given(Settings, flags))
        self.region: Array | None = self.saved.region if self.saved else None
        if mask:
            self.region = read_mask(mask)
        # Repeating a run in its own folder replaces its record, which is no loss.
        self.sources = [each for each in (None if self.saved else path, geometry, mask) if each]

    def scan(self) -> Scan:
        """Prepare the scan, and describe it."""
        scan = watch(load_scan(open_raw(self.path, self.options), self.options, self.settings))
        describe(scan)
        return scan


def _prepared_for(request: Request, out: Path, overwrite: bool, more: tuple[str, ...] = ()) -> Scan:
    """The scan, once it is certain that the result can be saved."""
    require_suffix(out, (), "a run's folder")
    check_folder(out, (*RUN_FILES, *more), overwrite, [*request.sources, *typed_files(request.options).values()])
    scan = request.scan()
    check_folder(out, run_files(scan, request.region is not None), overwrite)
    origin = origin_of(scan)
    was_thinned = request.saved is not None and scan.sinogram.shape != request.saved.scan.sinogram.shape
    if was_thinned and origin.preparation.from_saved_sinogram:
        # The saved sinogram is the only copy of the views that this run leaves out.
        request.sources.append((request.path if request.path.is_dir() else request.path.parent) / "sinogram.tif")
    check_folder(out, RUN_FILES, overwrite, [*request.sources, *filter(None, [origin.path])])
    return scan


def _save(write: Callable[[Path], None], out: Path) -> None:
    """Finished work is never dropped: what cannot go where it was to go, goes beside that."""
    try:
        write(out)
    except (InputError, PermissionError) as error:
        write(spare := unused_beside(out))
        raise InputError(f"{explain(error)} {out} was not changed, and the new result is in {spare}.") from None


def _save_run(result: Result, request: Request, out: Path, overwrite: bool, detail: Detail | None = None) -> None:
    _save(lambda folder: write_new_run(result, folder, overwrite, request.sources, detail), out)


def _choose(loop: Loop, scan: Scan, request: Request, out: Path, overwrite: bool) -> Result:
    kept: list[Result] = []

    def keep(event: Event) -> None:
        if isinstance(event, Result):
            kept[:] = [event]

    try:
        result = watch(loop.run(scan, request.settings, request.region), keep)
    except KeyboardInterrupt:
        if kept:
            _save_run(kept[0], request, out, overwrite)
            say(kept[0].message)
        raise
    say(*(f"  {note}" for note in result.notes), result.message)
    if is_iterative(request.settings):
        say(f"Projector: {request.settings.backend}.")
    if request.settings.max_attenuation == "auto" and result.max_attenuation:
        say(f"The attenuation was limited to {result.max_attenuation:g}.")
    warn(result.warnings, result.findings)
    return result


def _leave(result: Result, out: Path) -> int:
    say(f"Written to {out}")
    return _EXIT_MISSED if result.status in MISSED else 0


def gui(scan: Path | None, geometry: Path | None, flags: dict[str, Any]) -> None:
    """Open the window."""
    from napari_doublemodel.ui.plugin.launch import launch

    launch(scan, _scan_options(geometry, flags), Settings(**given(Settings, flags)))


def info(request: Request, save: Path | None) -> None:
    """Say what was read from a scan, and perhaps `save` its geometry."""
    if save is not None:
        if save.exists() or save.is_symlink():
            raise InputError(f"{save} already exists. Choose another name.")
        check_file(save, is_geometry, overwrite=False)
    options = request.options
    settings = request.settings
    raw = open_raw(request.path, options)
    say(f"{request.path}: data of shape {raw.data.shape}")
    if not raw.has_angles and options.angles is None and not options.find_geometry:
        say(*(f"  {note}" for note in raw.notes))
        warn(
            [*raw.warnings, "The file has no angles. Give them with --angles, or use --find-geometry to estimate them."]
        )
    else:
        scan = request.scan()
        options = found_options(scan, options)
        if (geometry := scan.geometry).beam == "fan" and geometry.pitch_mm:
            say(
                f"  The source is {geometry.source_origin_mm:g} mm from the axis, and "
                f"{geometry.source_detector_mm:g} mm from the detector."
            )
        say(f"  The angles run from {geometry.angles_deg[0]:.6g}° to {geometry.angles_deg[-1]:.6g}°.")
        warn(open_warnings(scan.warnings, scan.findings, settings), open_findings(scan.findings, settings))
    if save is not None:
        save_geometry(options, save)


def run(request: Request, out: Path, overwrite: bool, figure: Path | None, with_detail: bool) -> int:
    """Choose alpha for one slice, and save the run."""
    if request.settings.algorithm == "fbp" and (figure is not None or with_detail):
        raise InputError(
            "The figure and the detail (--figure, --detail) show what alpha does, and filtered back-projection has no "
            "alpha. Leave them out, or choose another algorithm (--algorithm)."
        )
    if figure is not None:
        from napari_doublemodel.save import figures

        figures.check_figure(figure, request.sources, overwrite=overwrite)
    loop = Loop()
    scan = _prepared_for(request, out, overwrite, DETAIL_FILES if with_detail else ())
    result = _choose(loop, scan, request, out, overwrite)
    twins = loop.twins(scan, request.settings, request.region)
    detail = None
    try:
        if with_detail:
            detail = watch(measure_detail(twins, result.alpha))
            tabulate_detail(detail)
    finally:  # the result is kept even if that is interrupted
        _save_run(result, request, out, overwrite, detail)
    if figure is not None:
        watch(figures.figure_job(twins, result, rules.BRACKET_FACTOR, figure, detail))
    return _leave(result, out)


def compare(request: Request, out: Path, overwrite: bool, sigma: float | None) -> int:
    """Likewise, with the picks of the classical rules."""
    rules.check_sigma(sigma)
    rules.require_residuals(request.settings)
    loop = Loop()
    scan = _prepared_for(request, out, overwrite, COMPARISON_FILES)
    result = _choose(loop, scan, request, out, overwrite)
    comparison = watch(rules.compare(loop.twins(scan, request.settings, request.region), result, sigma))
    _save(lambda folder: save_comparison(comparison, folder, overwrite, request.sources), out)
    tabulate(comparison)
    warn(comparison.notes)
    return _leave(result, out)


def volume(request: Request, out: Path, tiff: Path | None, dry_run: bool) -> int:
    """Make a volume, or resume it."""
    from napari_doublemodel.export.write import tiff_job
    from napari_doublemodel.volume.alpha import alpha_of_same_problem
    from napari_doublemodel.volume.forecast import lack_of_disk
    from napari_doublemodel.volume.reading import of_volume
    from napari_doublemodel.volume.reconstruct import fill_volume, foresee_volume
    from napari_doublemodel.volume.store import Store

    options = request.options
    settings = request.settings
    extent = VolumeOptions(**given(VolumeOptions, request.flags))
    require_suffix(out, (".zarr",), "an OME-Zarr folder")
    if tiff is not None:
        require_suffix(tiff, TIFF_SUFFIXES, "a TIFF stack")
        if tiff.exists():
            raise InputError(f"{tiff} already exists. Choose another name.")
        check_file(tiff, is_marked, overwrite=False)
    if request.saved is None:
        raw = open_raw(request.path, options)
        chosen_alpha = None
    else:
        try:
            raw = watch(source_of(request.saved.scan, settings))
        except InputError as why:
            raise InputError(f"A run holds one slice, and {why}. Make the volume from the scan itself.") from None
        options = saved_options(request.saved.scan, options).replace(support=options.support)
        chosen_alpha = (
            None if extent.per_slice else alpha_of_same_problem(request.saved, raw, options, settings, extent)
        )
    if dry_run:
        needs, warnings = watch(foresee_volume(raw, options, settings, extent, out))
        say(needs.sentence + lack_of_disk(needs.disk_bytes, out.absolute()), "Nothing was written.")
        warn(warnings)
        return 0
    done = watch(fill_volume(raw, options, settings, extent, out, chosen_alpha))
    say(*(f"  {note}" for note in Store(folder_of(done)).record().notes), done.message, f"Written to {out}")
    warn(done.warnings, done.findings)
    if tiff is not None and not done.failed:
        watch(tiff_job(of_volume(Store(folder_of(done))), tiff))
    return _EXIT_MISSED if done.failed or not done.target_met else 0


def export(result: Path, out: Path, overwrite: bool, flags: dict[str, Any]) -> None:
    """Write a run or a volume for other programs."""
    from napari_doublemodel.export.write import describe_export, export_job
    from napari_doublemodel.volume.reading import open_result

    options = ExportOptions(**given(ExportOptions, flags))
    record = watch(export_job(open_result(result), out, options, overwrite=overwrite))
    say(describe_export(record), f"Written to {out}")
    warn(record["warnings"])


def _expanded(scans: list[Path]) -> list[Path]:
    """No Windows shell expands wildcards. A name that exists is taken as it is."""
    return [
        match for path in scans for match in ([] if path.exists() else sorted(path.parent.glob(path.name))) or [path]
    ]


def batch(
    scans: list[Path],
    out: Path,
    geometry: Path | None,
    flags: dict[str, Any],
    dry_run: bool,
    export: str | None,
    measure: bool,
    **switches: bool,
) -> int:
    """Reconstruct many scans."""
    from napari_doublemodel.batch.afterwards import Afterwards
    from napari_doublemodel.batch.foresee import describe_forecasts, foresee_batch
    from napari_doublemodel.batch.run import Batch, Finished, batch_job, describe_batch

    def report(event: Event) -> None:
        if isinstance(event, Finished):
            entry = event.entry
            outcome = f"alpha = {entry.alpha:.3g}" if entry.has_result else entry.message
            findings = f" Findings: {', '.join(entry.findings)}." if entry.findings else ""
            say(f"{entry.name}: {entry.status}: {outcome}{findings}")
            if entry.porosity_percent:
                say("  The porosity is {value:.1f} % ({low:.1f} to {high:.1f}).".format(**entry.porosity_percent))
            if entry.has_result and entry.remarks:
                warn([f"{entry.name}: {entry.remarks}"])

    settings = Settings(**given(Settings, flags))
    extent = VolumeOptions(**given(VolumeOptions, flags))
    afterwards = Afterwards(export, ExportOptions(**given(ExportOptions, flags)), measure)
    asked = Batch(
        _expanded(scans), out, _scan_options(geometry, flags), settings, extent, afterwards=afterwards, **switches
    )
    if dry_run:
        outcomes = watch(foresee_batch(asked))
        say(*describe_forecasts(outcomes, out), "Nothing was written.")
        return _EXIT_MISSED if any(isinstance(each, str) for each in outcomes.values()) else 0
    entries = watch(batch_job(asked), report)
    say(describe_batch(entries, out))
    return _EXIT_MISSED if any(entry.went_wrong for entry in entries) else 0


def join(volumes: list[Path], out: Path) -> None:
    """Make one volume of several."""
    from napari_doublemodel.volume.joining import join_job
    from napari_doublemodel.volume.store import Store

    require_suffix(out, (".zarr",), "an OME-Zarr folder")
    # A wildcard finds the output of a run before too.
    parts = [path for path in _expanded(volumes) if path.resolve() != out.resolve()]
    done = watch(join_job(parts, out))
    say(
        *(f"  {note}" for note in Store(folder_of(done)).record().notes[: len(parts) - 1]),
        done.message,
        f"Written to {out}",
    )
    warn(done.warnings, done.findings)
