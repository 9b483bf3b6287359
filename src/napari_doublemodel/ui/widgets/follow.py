"""Bringing the widgets in line with the session."""

import math

import numpy as np
from qtpy.QtWidgets import QWidget

from napari_doublemodel.ui.canvas.curve_picture import Curve
from napari_doublemodel.ui.canvas.scenes import crop_of, curve_of, side_images
from napari_doublemodel.ui.session import SLIDER_DECADES, Counterpart, Session, View
from napari_doublemodel.ui.widgets.panel import SLIDER_STEPS, Panel
from napari_doublemodel.ui.widgets.parts import without_flags

_NOTABLY_FINER = 1.2


def follow_work(panel: Panel, session: Session, *, busy: bool, paused: bool) -> None:
    """Enable the controls that can be used, given the work under way."""
    header = panel.header
    ready = not busy and session.result is not None
    starters = (
        header.run,
        header.open_file,
        header.open_folder,
        panel.preview,
        panel.find_geometry,
        panel.make_volume,
        panel.findings,
        panel.zoom_row,
        panel.queue,
    )
    for control in (*starters, panel.draw_region.native, panel.draw_support.native, *panel.cuts.values()):
        control.setEnabled(not busy)
    for control in (panel.compare, panel.save, panel.export):
        control.setEnabled(ready)
    panel.export_image.setEnabled(ready or (not busy and session.volume is not None))
    header.pause.setEnabled(busy and session.view != View.VOLUME)  # its workers would go on; Stop and resume instead
    header.stop.setEnabled(busy)
    if not busy:
        header.notice.hide()
    header.pause.setText("Resume" if paused else "Pause")


def follow_session(panel: Panel, session: Session, aspect: float, *, searching: bool) -> None:
    """Set the plots, the sliders and the buttons of the views."""
    study = session.study
    result = session.result
    view = session.view
    panel.curve.show_curve(curve_of(study, session.by_step) if study else Curve(by_step=session.by_step))
    panel.by_step.setChecked(session.by_step)
    history = study.history if study else ()
    panel.step_row.setEnabled(result is not None and not searching and len(history) > 1)
    if not panel.step.isSliderDown():
        panel.step.blockSignals(True)
        panel.step.setMaximum(max(0, len(history) - 1))
        on_show = study.frame.step if study and study.frame else None
        panel.step.setValue(history.index(on_show) if on_show in history else len(history))
        panel.step.blockSignals(False)
    panel.slider_row.setEnabled(result is not None and not searching)
    if study and result and study.alpha:
        panel.use.setEnabled(study.alpha != result.alpha)
        if not panel.alpha.isSliderDown():
            panel.alpha.blockSignals(True)
            place = 0 if searching else math.log10(study.alpha / result.alpha) / SLIDER_DECADES
            panel.alpha.setValue(round(SLIDER_STEPS * place))
            panel.alpha.blockSignals(False)
    for each, button in panel.views.items():
        button.setChecked(each == view)
        (button.setVisible if each in (View.RULES, View.VOLUME) else button.setEnabled)(session.can_show(each))
    for counterpart, button in panel.counterparts.items():
        button.setChecked(counterpart == session.counterpart)
    for cut, button in panel.cuts.items():
        button.setChecked(session.volume is not None and cut == session.volume.cut)
    panel.fdk.setChecked(session.volume is not None and session.volume.show_fdk)
    notes = result.notes if result and view != View.VOLUME else ()
    panel.result_notes.setText("\n".join(f"• {without_flags(note)}" for note in notes))
    panel.zoom_in.setChecked(session.is_boxing)
    panel.spare_detail.setText(f"The detector is {session.spare_detail:.2g} times finer than this picture.")
    shown: dict[QWidget, bool] = {
        panel.zoom_row: result is not None or view == View.VOLUME,
        panel.try_learned: result is not None and result.settings.regularizer == "tv" and view != View.VOLUME,
        panel.zoom_out: session.has_way_back,
        panel.spare_detail: session.spare_detail > _NOTABLY_FINER,
        panel.zoom_slices_row: session.is_boxing and view == View.VOLUME,
        panel.result_notes: bool(notes),
        panel.skip_view: view == View.SCAN,
        panel.counterparts[Counterpart.BEFORE]: study is not None and study.before is not None,
        panel.counterpart_row: view == View.CURTAIN,
        panel.factor_row: view == View.SIDE
        or (view == View.CURTAIN and session.counterpart in (Counterpart.LESS, Counterpart.MORE)),
        panel.cut_row: view == View.VOLUME,
        panel.fdk: session.volume is not None and session.volume.fdk is not None,
        panel.profile: view == View.SIDE,
        panel.tradeoff: view == View.RULES,
        panel.table: view == View.RULES,
        panel.heights: view == View.VOLUME and bool(panel.heights.listDataItems()),
    }
    for widget, visible in shown.items():
        widget.setVisible(visible)
    if view == View.SIDE and study and (picture := study.picture) is not None:
        crop = crop_of(session, len(picture), aspect)
        images = side_images(session, study, picture)
        cuts = {
            name: image[crop]
            for name, (image, _) in zip(("less", "shown", "more"), images, strict=True)
            if image is not None
        }
        panel.profile.draw({name: (np.arange(part.shape[1]), part[len(part) // 2]) for name, part in cuts.items()})
