"""The top of the tab Volume: what each algorithm would take, and the one that is proposed."""

from contextlib import suppress

from qtpy.QtCore import QTimer

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.choose.settings import for_a_volume
from napari_doublemodel.ui.actions.choose_scan import ChooseScan
from napari_doublemodel.ui.actions.context import Context
from napari_doublemodel.volume.forecast import Forecast, amount, duration
from napari_doublemodel.volume.proposal import Proposal, fits_memory, forecasts, propose

# While the user types, the times wait for a pause.
_PAUSE_MS = 150


def _cost(needs: Forecast) -> str:
    if not fits_memory(needs):
        return f"needs {amount(needs.memory_bytes)} of memory"
    return f"about {duration(needs.seconds)}, {amount(needs.disk_bytes)} of disk"


class ChooseAlgorithm:
    """It works only while its tab is in sight."""

    def __init__(self, context: Context, scans: ChooseScan) -> None:
        self._context = context
        self._scans = scans
        self._proposal: Proposal | None = None
        panel = context.panel
        self.timer = QTimer(panel)
        self.timer.setSingleShot(True)
        context.on(self.timer.timeout, self._foresee)
        for changed in (panel.scan.changed, panel.volume.changed, panel.header.layer.changed, context.runner.changed):
            context.on(changed, self._foresee_soon)
        context.on(panel.tabs.currentChanged, self._foresee)
        context.on(panel.settings.changed, self._follow_settings)
        context.on(panel.volume_tab.algorithm.changed, self._drop_filter)
        context.on(panel.volume_tab.full.native.clicked, self._toggle_full)
        context.on(panel.volume_tab.accept.clicked, self._accept)

    def _foresee_soon(self) -> None:
        if self._context.panel.volume_tab.isVisible():
            self.timer.start(_PAUSE_MS)

    def _follow_settings(self) -> None:
        panel = self._context.panel
        panel.volume_tab.full.value = panel.settings.contents()["size"] == "full"
        self._foresee_soon()

    def _drop_filter(self) -> None:
        settings = self._context.panel.settings
        if settings.contents()["algorithm"] != "fbp":
            settings.set("filter", None)

    def _toggle_full(self) -> None:
        """An alpha that was typed for other pixels would mean something else."""
        panel = self._context.panel
        size = "full" if panel.volume_tab.full.value else None
        panel.settings.fill({"size": size, "pixel_size_mm": None, "center": None, "alpha": None})
        if algorithm := for_a_volume(panel.settings.read()).algorithm:
            panel.settings.set("algorithm", algorithm)  # so that Run takes it too

    def _accept(self) -> None:
        form = self._context.panel.settings
        if self._proposal is not None:
            proposed = self._proposal.settings
            alpha = proposed.alpha if proposed.size == form.read().size else None
            form.fill({"algorithm": proposed.algorithm, "size": proposed.size, "alpha": alpha})

    def _foresee(self) -> None:
        panel = self._context.panel
        tab = panel.volume_tab
        if panel.tabs.currentWidget() is not tab:
            return
        self._proposal = None
        costs = {}
        size = ""
        is_followed = True
        with suppress(InputError, OSError):  # the geometry is not complete, or a field is half typed
            options = self._scans.options()
            settings = panel.settings.read()
            asked = self._scans.raw(), options, settings, panel.volume.read()
            needs = forecasts(*asked)
            self._proposal = propose(*asked)
            costs = {name: _cost(each) for name, each in needs.items()}
            algorithm = for_a_volume(settings).algorithm or "iterative"
            size = f" (now {needs[algorithm].size_text} voxels)"
            is_followed = (algorithm, needs[algorithm].shape) == (
                self._proposal.settings.algorithm,
                self._proposal.shape,
            )
        tab.algorithm.show_costs(costs)
        tab.full.text = f"Full resolution{size}"
        tab.proposal.setText("" if self._proposal is None else f"Best for this scan: {self._proposal.reason}")
        tab.accept.setVisible(not is_followed)
