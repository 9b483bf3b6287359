"""Bringing the widgets in line with the session. A control appears when it can be used."""

import math

import numpy as np
from qtpy.QtWidgets import QSlider, QWidget
from superqt import QLabeledSlider

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.choose.settings import is_iterative
from napari_doublemodel.quantify.analysis import percent_text
from napari_doublemodel.quantify.fewer_views import Trial
from napari_doublemodel.ui.canvas.comparing import crop_of
from napari_doublemodel.ui.canvas.scenes import alpha_caption, curve_of, side_images
from napari_doublemodel.ui.canvas.volume_scenes import method_on_show
from napari_doublemodel.ui.results import Way
from napari_doublemodel.ui.session import SLIDER_DECADES, Counterpart, Cut, Session, View
from napari_doublemodel.ui.widgets.alpha_tab import SLIDER_STEPS, AlphaTab
from napari_doublemodel.ui.widgets.panel import Panel
from napari_doublemodel.ui.widgets.parts import without_flags
from napari_doublemodel.ui.widgets.view_bar import ViewBar

_NOTABLY_FINER = 1.2


def follow_work(panel: Panel, session: Session, *, busy: bool, paused: bool) -> None:
    """While there is work, nothing else can be started."""
    has_scan = panel.header.layer.value is not None
    panel.header.show_state(has_scan=has_scan, busy=busy, paused=paused, n_results=len(session.kept))
    panel.header.pause.setEnabled(busy and session.view != View.VOLUME)  # its workers would go on; Stop and resume
    is_empty = not (has_scan or session.volume or session.study or session.wants_queue)
    panel.welcome.setVisible(is_empty)
    panel.work.setVisible(not is_empty)
    panel.bar.setVisible(has_scan or session.volume is not None or session.study is not None)
    scan_tab = panel.scan_tab
    alpha_tab = panel.alpha_tab
    starters = (
        *panel.welcome.samples.values(),
        panel.findings,
        panel.bar.controls[View.RESULT],
        scan_tab.preview,
        scan_tab.find_geometry,
        scan_tab.draw_support.native,
        alpha_tab.draw_region.native,
        alpha_tab.further_runs,
        alpha_tab.compare,
        panel.volume_tab.make_volume,
        panel.volume_tab.cut_row,
        panel.measure_tab.starters,
        panel.measure_tab.saving,
        panel.measure_tab.save_views,
        panel.measure_tab.draw_region.native,
        panel.export_tab.exporting,
        panel.bar.controls[View.COMPARE],
        panel.export_tab.keeping,
        panel.export_tab.queue,
    )
    for control in starters:
        control.setEnabled(not busy)


def follow_session(panel: Panel, session: Session, aspect: float, *, searching: bool) -> None:
    """Set the plots, the sliders and the buttons of the views."""
    for view, button in panel.views.items():
        button.setChecked(view == session.view)
        button.setVisible(session.can_show(view))
    panel.bar.view_row.setVisible(any(session.can_show(view) for view in panel.bar.views if view != View.SCAN))
    _follow_bar(panel.bar, session, searching)
    _follow_alpha(panel.alpha_tab, session, searching)
    if session.shows(Way.SIDE):
        _draw_profile(panel.alpha_tab, session, aspect)
    _follow_results(panel, session)
    _follow_measure(panel, session)
    _follow_export(panel, session)
    _follow_volume(panel, session)
    notes = session.result.notes if session.result and session.view != View.VOLUME else ()
    panel.scan_tab.result_notes.setText("\n".join(f"• {without_flags(note)}" for note in notes))
    panel.scan_tab.result_notes.setVisible(bool(notes))


def _show_only(shown: dict[QWidget, bool]) -> None:
    """Hiding comes first, so that the dock never needs room for both."""
    for widget, is_shown in sorted(shown.items(), key=lambda entry: entry[1]):
        widget.setVisible(is_shown)


def _move(slider: QSlider | QLabeledSlider, place: int, maximum: int) -> None:
    if not slider.isSliderDown():
        slider.blockSignals(True)
        slider.setMaximum(maximum)
        slider.setValue(place)
        slider.blockSignals(False)


def _follow_bar(bar: ViewBar, session: Session, searching: bool) -> None:
    study = session.study
    bar.show_controls(session.view)
    bar.by_step.setChecked(session.by_step)
    history = study.history if study else ()
    on_show = study.measured.step if study and study.measured else None
    _move(bar.step, history.index(on_show) if on_show in history else len(history), max(0, len(history) - 1))
    for counterpart, button in bar.counterparts.items():
        button.setChecked(counterpart == session.counterpart)
    bar.zoom_in.setChecked(session.is_boxing)
    is_finer = session.spare_detail > _NOTABLY_FINER
    bar.spare_detail.setText(f"The detector is {session.spare_detail:.2g} times finer than this." if is_finer else "")
    _show_only(
        {
            bar.step_row: session.result is not None and not searching and len(history) > 1,
            bar.zoom_out: session.has_way_back,
            bar.zoom_slices_row: session.is_boxing and session.view == View.VOLUME,
            bar.counterparts[Counterpart.BEFORE]: study is not None and study.before is not None,
            bar.counterparts[Counterpart.LESS]: session.has_alpha,
            bar.counterparts[Counterpart.MORE]: session.has_alpha,
        }
    )


def _follow_alpha(tab: AlphaTab, session: Session, searching: bool) -> None:
    study = session.study
    result = session.result if session.has_alpha and not searching else None
    view = session.view
    detail = study.details.get(study.alpha or 0) if study and view == View.REMOVED else None
    if detail is not None:
        tab.detail.show_detail(detail)
    if study is not None:
        tab.curve.show_curve(curve_of(study, session.by_step))
    if study and result and study.alpha:
        tab.use.setEnabled(study.alpha != result.alpha)
        _move(tab.slider, round(SLIDER_STEPS * math.log10(study.alpha / result.alpha) / SLIDER_DECADES), SLIDER_STEPS)
    _show_only(
        {
            tab.introduction: study is None and view != View.COMPARE,
            tab.curve: study is not None and detail is None and view != View.RULES and not session.shows(Way.SIDE),
            tab.detail: detail is not None,
            tab.profile: session.shows(Way.SIDE),
            tab.tradeoff: view == View.RULES,
            tab.table: view == View.RULES,
            tab.slider_row: result is not None,
            tab.further_runs: result is not None,
            tab.compare: result is not None and is_iterative(result.settings),
            tab.try_learned: result is not None and result.settings.regularizer == "tv",
        }
    )


def _draw_profile(tab: AlphaTab, session: Session, aspect: float) -> None:
    study = session.study
    images: dict[str, F32 | None] = {}
    if session.view == View.COMPARE and session.compared is not None:
        images = {"left": session.compared.image, "right": session.compared.other}
    elif study is not None and (picture := study.picture) is not None:
        three = [image for image, _ in side_images(session, study, picture)]
        images = dict(zip(("less", "this alpha", "more"), three, strict=True))
    crop = crop_of(session, aspect, len(images) or 1)
    parts = {name: image[crop] for name, image in images.items() if image is not None}
    tab.profile.draw({name: (np.arange(part.shape[1]), part[len(part) // 2]) for name, part in parts.items()})


def _follow_results(panel: Panel, session: Session) -> None:
    header = panel.header
    bar = panel.bar
    header.results.offer([(each.name, each) for each in session.kept])
    header.results.show_value(session.in_hand)
    header.compare.setChecked(session.view == View.COMPARE)
    if session.view == View.COMPARE and (compared := session.compared) is not None:
        bar.second.offer([(each.name, each) for each in session.kept if each is not compared.first])
        bar.second.show_value(compared.second)
        for way, button in bar.ways.items():
            button.setChecked(way == session.way)
        n_slices = compared.first.voxels.shape[0]
        _move(bar.height_slider, compared.index, n_slices - 1)
        bar.height_slider.setVisible(n_slices > 1)


def _in_short(trial: Trial) -> str:
    porosity = "" if trial.porosity is None else f", porosity {percent_text(trial.porosity)}"
    return f"{trial.n_views} views: alpha {trial.alpha:.2g}{porosity}"


def _follow_measure(panel: Panel, session: Session) -> None:
    tab = panel.measure_tab
    panel.tabs.setTabVisible(panel.tabs.indexOf(tab), session.in_hand is not None or panel.tabs.currentWidget() is tab)
    found = session.fewer_views if session.view == View.FEWER_VIEWS else None
    tab.show_measuring(session.current_measuring if found is None else None)
    tab.views_sentence.setText("" if found is None else "\n".join(map(_in_short, found.trials)))
    _show_only(
        {
            tab.numbers: found is None,
            tab.views_sentence: found is not None,
            tab.save_views: found is not None,
            tab.fewer_views: session.result is not None,
        }
    )


def _follow_export(panel: Panel, session: Session) -> None:
    tab = panel.export_tab
    if session.exports_volume and session.volume is not None:
        subject = f"Export the volume ({method_on_show(session.volume)})."
    elif session.study is not None and session.result is not None:
        subject = f"Export the slice ({alpha_caption(session.study).removeprefix('Chosen: ')})."
    else:
        subject = "There is nothing to export yet. Press Run first."
    tab.subject.setText(subject)
    has_result = session.volume is not None or session.result is not None
    has_pitch = session.in_hand is not None and session.in_hand.voxels.placement.unit == "mm"
    panel.export_options.widgets["voxel_size_mm"].visible = not has_pitch
    _show_only(
        {
            tab.fields: has_result or session.wants_queue,
            tab.exporting: has_result,
            tab.keeping: session.result is not None and not session.exports_volume,
        }
    )


def _follow_volume(panel: Panel, session: Session) -> None:
    volume = session.volume
    tab = panel.volume_tab
    for cut, button in tab.cuts.items():
        button.setChecked(volume is not None and session.view == View.VOLUME and cut == volume.cut)
    tab.fdk.setChecked(volume is not None and volume.show_fdk)
    has_three_cuts = volume is not None and session.view == View.VOLUME and volume.cut == Cut.THREE
    if volume is not None and has_three_cuts:
        for slider, place, length in zip(tab.cut_sliders, volume.cut_point, volume.data.shape, strict=True):
            slider.setSingleStep(volume.stride)
            _move(slider, place * volume.stride, (length - 1) * volume.stride)
    _show_only(
        {
            tab.cut_row: volume is not None,
            tab.cut_slider_rows: has_three_cuts,
            tab.fdk: volume is not None and volume.fdk is not None,
            tab.heights: volume is not None and bool(tab.heights.listDataItems()),
        }
    )
