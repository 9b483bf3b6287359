"""Refusing a volume that cannot fit in memory, from the given geometry alone and before any data are read."""

from dataclasses import replace

from napari_doublemodel.base.limits import require_memory
from napari_doublemodel.choose.defaults import grid_request
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.prepare.decide import automatic_binning
from napari_doublemodel.scan.angles import spread_views
from napari_doublemodel.scan.geometry import select_views
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.raw import RawScan
from napari_doublemodel.scan.zoom import is_zoom, whole_grid
from napari_doublemodel.solve.averaging import fewest_views
from napari_doublemodel.solve.memory import solver_bytes
from napari_doublemodel.source.layout import lay_out
from napari_doublemodel.volume.options import VolumeOptions
from napari_doublemodel.volume.rows import chosen_rows
from napari_doublemodel.volume.slabs import thinnest_bytes
from napari_doublemodel.zoom.part import part_bytes
from napari_doublemodel.zoom.zoom import Zoom


def require_room(raw: RawScan, scan_options: ScanOptions, settings: Settings, options: VolumeOptions) -> None:
    """It counts on the most averaging that any data would allow. The plan checks again, once the data are known."""
    layout = lay_out(raw, scan_options)
    in_3d = scan_options.mode == "3d"
    rows = chosen_rows(layout, options, in_3d=in_3d)
    request = grid_request(settings)
    views = layout.views[spread_views(layout.views.size, scan_options.views or layout.views.size)]
    plane = select_views(layout.geometry.plane, views)
    plane = replace(plane, binning=scan_options.binning or automatic_binning(plane, scan_options, request))
    # In a half acquisition the field is wider than is known yet, so no centre is refused here.
    shown = replace(request.grid(plane), center_mm=(0.0, 0.0))
    geometry = layout.geometry.with_plane(plane).with_cubic_voxels(shown.pixel_mm)
    zoom = Zoom(plane, whole_grid(plane, shown), shown, in_3d, True) if is_zoom(plane, shown, raw.support) else None
    solved = fewest_views(plane, shown) if settings.average_views else plane

    def bytes_of(core: range) -> int:
        grid = shown if zoom is None else zoom.whole
        grid = geometry.slab_grid(grid, core) if in_3d else grid
        return solver_bytes(solved, grid) if zoom is None else part_bytes(zoom, grid)

    require_memory(
        thinnest_bytes(bytes_of, geometry.slices_of(rows)),
        f"One {'slab' if in_3d else 'slice'} of a {shown.size} x {shown.size} volume from {views.size} views",
        "Use a smaller grid (--size) or fewer views (--views).",
    )
