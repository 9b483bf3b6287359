"""The commands and their flags. What they do is in `actions`, which --help never loads."""

from importlib.metadata import version
from pathlib import Path
from tempfile import gettempdir
from typing import Annotated, Any
from uuid import uuid4

import typer

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.cli.flags import GroupedHelp, with_flags
from napari_doublemodel.export.options import ExportOptions
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.volume.options import VolumeOptions

app = typer.Typer(add_completion=False, rich_markup_mode=None, no_args_is_help=True, pretty_exceptions_enable=False)

ScanPath = Annotated[Path, typer.Argument(metavar="SCAN", help="A scan's file or folder, or a run.json.")]
OutFolder = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder to write.")]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace an earlier result that this program wrote there.")
]
DryRun = Annotated[
    bool, typer.Option("--dry-run", help="Say the shape, the time, the memory and the disk, and write nothing.")
]
GeometryFile = Annotated[
    Path | None, typer.Option("--geometry", help="A saved geometry. Other flags take priority over it.")
]
RegionFile = Annotated[
    Path | None,
    typer.Option("--region", help="An image of the grid's size. The twins are compared only where it is not zero."),
]


def _output(out: Path | None, dry_run: bool, suffix: str = "") -> Path:
    """Only a dry run can do without one."""
    if out is None and not dry_run:
        raise InputError("The option --out is missing. It says where the result is written.")
    return out or Path(gettempdir()) / f"{uuid4().hex}{suffix}"


def _show_version(asked: bool) -> None:
    if asked:
        print(f"napari-doublemodel {version('napari-doublemodel')}")
        raise typer.Exit


@app.callback()
def _main(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """X-ray CT reconstruction that chooses its own regularization parameter.

    That parameter is called alpha. Two reconstructions on rotated grids, the twins, show whether it is large enough.

    The exit status is 0 when the work is done. It is 2 for bad input, or for a disk or a cluster that failed. It is 3
    if the target was not met, or if slices or scans failed. It is 130 after an interruption.
    """


@app.command(cls=GroupedHelp)
@with_flags(ScanOptions, Settings)
def gui(
    scan: Annotated[Path | None, typer.Argument(metavar="[SCAN]", help="A scan or a run.json.")] = None,
    geometry: GeometryFile = None,
    **flags: Any,
) -> None:
    """Open napari with the dock ready, on a scan or on a sample."""
    from napari_doublemodel.cli import actions

    actions.gui(scan, geometry, flags)


@app.command(cls=GroupedHelp)
@with_flags(ScanOptions, Settings)
def info(
    scan: ScanPath,
    geometry: GeometryFile = None,
    save: Annotated[Path | None, typer.Option("--save-geometry", help="Keep these flags for the next scan.")] = None,
    **flags: Any,
) -> None:
    """Say what was read from a scan, what was guessed, and what is wrong with it."""
    from napari_doublemodel.cli import actions

    actions.info(actions.Request(scan, geometry, None, flags), save)


@app.command(cls=GroupedHelp)
@with_flags(ScanOptions, Settings)
def run(
    scan: ScanPath,
    out: OutFolder,
    overwrite: Overwrite = False,
    geometry: GeometryFile = None,
    region: RegionFile = None,
    figure: Annotated[Path | None, typer.Option(help="Also write a one-page figure, as .png or .pdf.")] = None,
    detail: Annotated[
        bool, typer.Option("--detail", help="Also measure how much contrast small features keep.")
    ] = False,
    **flags: Any,
) -> None:
    """Choose alpha and reconstruct one slice. Given a run.json, repeat that run."""
    from napari_doublemodel.cli import actions

    raise typer.Exit(actions.run(actions.Request(scan, geometry, region, flags), out, overwrite, figure, detail))


@app.command(cls=GroupedHelp)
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
    """Compare the chosen alpha with those of the L-curve, the discrepancy principle and held-out views."""
    from napari_doublemodel.cli import actions

    raise typer.Exit(actions.compare(actions.Request(scan, geometry, region, flags), out, overwrite, sigma))


@app.command(cls=GroupedHelp)
@with_flags(VolumeOptions, ScanOptions, Settings)
def volume(
    scan: ScanPath,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="OUT.zarr", help="The OME-Zarr to write or to resume.")
    ] = None,
    dry_run: DryRun = False,
    tiff: Annotated[Path | None, typer.Option(help="Also export the volume as this TIFF stack.")] = None,
    geometry: GeometryFile = None,
    **flags: Any,
) -> None:
    """Reconstruct a whole stack, slice by slice or in 3D. Run it again to resume."""
    from napari_doublemodel.cli import actions

    raise typer.Exit(
        actions.volume(actions.Request(scan, geometry, None, flags), _output(out, dry_run, ".zarr"), tiff, dry_run)
    )


@app.command(cls=GroupedHelp)
@with_flags(ExportOptions)
def export(
    result: Annotated[Path, typer.Argument(metavar="RESULT", help="A saved run or a volume.")],
    out: Annotated[Path, typer.Argument(metavar="OUT", help="A .tif or .nrrd file, or a folder with --format.")],
    overwrite: Overwrite = False,
    **flags: Any,
) -> None:
    """Write a result for other programs, as TIFF, NRRD or DICOM."""
    from napari_doublemodel.cli import actions

    actions.export(result, out, overwrite, flags)


@app.command()
def join(
    volumes: Annotated[list[Path], typer.Argument(metavar="VOLUME...", help="Volumes that overlap, in any order.")],
    out: Annotated[Path, typer.Option("--out", metavar="OUT.zarr", help="The OME-Zarr to write or to resume.")],
) -> None:
    """Join volumes that lie one above the other, by their overlaps."""
    from napari_doublemodel.cli import actions

    actions.join(volumes, out)


Threshold = Annotated[
    float | None, typer.Option(metavar="X", help="The attenuation from which on a voxel is solid. Default: proposed.")
]
MeasuredRegion = Annotated[
    Path | None,
    typer.Option(
        "--region", help="An image of the result's size. What is not zero is measured. Default: the sample's envelope."
    ),
]


@app.command()
def measure(
    result: Annotated[Path, typer.Argument(metavar="RESULT", help="A saved run or a volume.")],
    out: OutFolder,
    threshold: Threshold = None,
    region: MeasuredRegion = None,
    mesh: Annotated[Path | None, typer.Option(help="Also write a volume's surface, as .stl or .ply.")] = None,
    voxel_size: Annotated[
        float | None, typer.Option(metavar="MM", help="For a scan without a pitch: the width of one voxel.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Measure the porosity with its range, and the pores."""
    from napari_doublemodel.cli import measuring

    measuring.measure(result, measuring.Asked(threshold, region, out, mesh, voxel_size, overwrite))


@app.command("fewer-views", cls=GroupedHelp)
@with_flags(ScanOptions, Settings)
def fewer_views(
    scan: ScanPath,
    out: OutFolder,
    overwrite: Overwrite = False,
    geometry: GeometryFile = None,
    threshold: Threshold = None,
    region: MeasuredRegion = None,
    **flags: Any,
) -> None:
    """Repeat one slice with a half, a quarter, an eighth of the views and so on, and say how few would do."""
    from napari_doublemodel.cli import actions, measuring

    measuring.fewer_views(actions.Request(scan, geometry, None, flags), out, overwrite, region, threshold)


@app.command(cls=GroupedHelp)
@with_flags(VolumeOptions, ScanOptions, Settings, ExportOptions, but=("format",))
def batch(
    scans: Annotated[list[Path], typer.Argument(metavar="SCAN...", help="The scans' files or folders.")],
    out: Annotated[Path | None, typer.Option("--out", metavar="DIR", help="The folder to write.")] = None,
    dry_run: DryRun = False,
    volumes: Annotated[bool, typer.Option("--volume", help="Reconstruct volumes, and not single slices.")] = False,
    same_alpha: Annotated[
        bool, typer.Option("--same-alpha", help="Use the alpha and the grid of the first scan for all the scans.")
    ] = False,
    export: Annotated[
        str | None, typer.Option(metavar="FORMAT", help="Also write each result as tiff, nrrd or dicom.")
    ] = None,
    measure: Annotated[bool, typer.Option("--measure", help="Also measure each result's porosity.")] = False,
    overwrite: Overwrite = False,
    geometry: GeometryFile = None,
    **flags: Any,
) -> None:
    """Apply one set of settings to many scans. Run it again to do what is missing."""
    from napari_doublemodel.cli import actions

    switches = {"volumes": volumes, "same_alpha": same_alpha, "overwrite": overwrite}
    raise typer.Exit(actions.batch(scans, _output(out, dry_run), geometry, flags, dry_run, export, measure, **switches))
