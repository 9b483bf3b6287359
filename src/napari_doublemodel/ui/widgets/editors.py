"""magicgui widgets for one value each, and the containers that hold them."""

from collections.abc import Mapping, Sequence
from typing import Any

from magicgui.widgets import ComboBox, Container, FileEdit, LineEdit, PushButton, RadioButtons, Widget
from magicgui.widgets.bases import ValuedContainerWidget
from psygnal import Signal
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QFileDialog, QRadioButton, QSizePolicy
from superqt import QDoubleSlider

from napari_doublemodel.read.text import to_number
from napari_doublemodel.ui.widgets.parts import rich, tip

# Good images lie between these. Any other target can be typed.
_SLIDER_TARGETS = (0.7, 0.999)
_AUTOMATIC = "Automatic"
_TARGET = "Target similarity"
_METHODS = {
    _AUTOMATIC: "Some views are held out, and the alpha that predicts them best is used. If the twins disagree too "
    "much there, alpha is raised.",
    _TARGET: "You say how alike the twins must be, and the controller steers alpha until they are.",
}


def _tight(container: Any) -> None:
    container.margins = (0, 0, 0, 0)
    container.native.layout().setSpacing(4)


def below(*widgets: Widget) -> Container[Widget]:
    """One under another, each with its label."""
    made = Container(widgets=widgets)
    _tight(made)
    return made


def beside(*widgets: Widget, label: str = "", labels: bool = False) -> Container[Widget]:
    """Side by side, under one `label` or each with its own."""
    made = Container(widgets=widgets, layout="horizontal", labels=labels, label=label)
    _tight(made)
    return made


def push(text: str, help_text: str) -> PushButton:
    """A button that is only as wide as its text."""
    made = PushButton(text=text, tooltip=rich(help_text))
    made.native.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Fixed)
    return made


def line(label: str, blank: str, help_text: str) -> LineEdit:
    """A text field that shows `blank` while it is empty."""
    made = LineEdit(label=label, tooltip=rich(help_text))
    made.native.setPlaceholderText(blank)
    return made


class Choice(ComboBox):
    """Its entries can change. magicgui itself would put the first ones back whenever the box gets a new parent."""

    def __init__(self, entries: Sequence[tuple[str, Any]] = (), blank: str | None = None, **options: Any) -> None:
        self.entries = list(entries)
        self.null_string = blank or ""
        super().__init__(choices=lambda _: self.entries, nullable=blank is not None, **options)
        # Long entries must not widen the dock.
        self.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.native.setMinimumContentsLength(4)
        self.native.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)

    def show_value(self, value: Any) -> None:
        """No change is announced. The open list is as wide as its longest entry."""
        with self.changed.blocked():
            self.value = value
        view = self.native.view()
        view.setMinimumWidth(view.sizeHintForColumn(0) + 24)

    def reset_choices(self, *_: Any) -> None:
        index = self.native.currentIndex() if self.native.count() else 0
        with self.changed.blocked():
            super().reset_choices()
            self.native.setCurrentIndex(index)

    def offer(self, entries: Sequence[tuple[str, Any]], blank: str | None = None) -> None:
        """Keep the value if it is still among them, and else choose nothing. No change is announced."""
        if any(blank == label for label, _ in entries):
            blank = f"{blank} (default)"  # two equal labels would leave the box empty
        if (list(entries), blank or self.null_string) == (self.entries, self.null_string):
            return
        value = self.value
        self.entries = list(entries)
        self.null_string = blank or self.null_string
        nothing = 0 if self.null_string else -1
        with self.changed.blocked():
            self.native.clear()
            self.reset_choices()
            self.native.setCurrentIndex(self.choices.index(value) if value in self.choices else nothing)


class PathEdit(ValuedContainerWidget[str]):
    """A file picker whose line also takes what is no path, such as FIRST:STEP or a number."""

    def __init__(self, kinds: str | None = None, *, folders: bool = False, **options: Any) -> None:
        self.picker = FileEdit(filter=kinds, nullable=True)
        self.line = self.picker.line_edit
        self.folder = push("Folder…", "Choose a folder of images.")
        widgets: list[Widget] = [self.picker, self.folder] if folders else [self.picker]
        super().__init__(widgets=widgets, layout="horizontal", labels=False, **options)
        self.picker.choose_btn.text = "File…"
        self.picker.choose_btn.tooltip = rich("Choose a file.")
        self.line.tooltip = self.tooltip
        for each in (self, self.picker):
            _tight(each)
        self.line.changed.connect(self.changed.emit)
        self.folder.changed.connect(self._ask_for_folder)

    def _ask_for_folder(self) -> None:
        if folder := QFileDialog.getExistingDirectory(self.native, self.label, self.line.value):
            self.set_value(folder)

    def get_value(self) -> str:
        return str(self.line.value)

    def set_value(self, value: Any) -> None:
        self.line.value = value


class _Radios(RadioButtons):
    """magicgui itself would make the buttons anew whenever they get a new parent, and so drop their tooltips."""

    def reset_choices(self, *_: Any) -> None:
        if not self.choices:
            super().reset_choices()


class TargetEdit(ValuedContainerWidget[str]):
    """The choice between "auto" and a number, which has a slider and a line. A blank line means the default."""

    edited = Signal()
    """The user, rather than the program, has changed it."""

    def __init__(self, **options: Any) -> None:
        self.method = _Radios(choices=list(_METHODS), orientation="horizontal", label="Method")
        self.method.value = _TARGET
        self.line = LineEdit(tooltip=options["tooltip"])
        self.line.max_width = 64
        self._number = beside(self.line, label="Target")
        super().__init__(widgets=[self.method, self._number], layout="vertical", labels=True, **options)
        self.slider = QDoubleSlider(Qt.Orientation.Horizontal)
        self.slider.setRange(*_SLIDER_TARGETS)
        self.slider.setSingleStep(0.001)
        self.slider.setPageStep(0.01)
        tip(self.slider, "How alike the twins must be. Further to the right gives a smoother image.")
        self._number.native.layout().insertWidget(0, self.slider, 1)
        _tight(self)
        self.method.native.layout().setContentsMargins(0, 0, 0, 0)
        self.method.native.setStyleSheet("QGroupBox { border: none; margin: 0px; padding: 0px }")
        self.automatic, self.by_target = self.method.native.findChildren(QRadioButton)
        for each in (self.automatic, self.by_target):
            tip(each, _METHODS[each.text()])
        self.automatic.clicked.connect(lambda: self._edit("auto"))
        self.by_target.clicked.connect(lambda: self._edit(self.line.value or self.line.native.placeholderText()))
        self.line.native.textEdited.connect(self._edit)
        self.slider.valueChanged.connect(lambda target: self._edit(f"{target:.3f}"))

    def _edit(self, text: str) -> None:
        self.set_value(text)
        self.edited.emit()

    def get_value(self) -> str:
        return "auto" if self.method.value == _AUTOMATIC else str(self.line.value)

    def set_value(self, value: Any) -> None:
        is_automatic = value.strip() == "auto"
        self.method.value = _AUTOMATIC if is_automatic else _TARGET
        self._number.visible = not is_automatic
        if (text := "" if is_automatic else value) != self.line.value:
            self.line.value = text
        self.show_in_use(self.line.native.placeholderText())
        self.changed.emit(value)

    def show_in_use(self, text: str) -> None:
        """What "auto" or a blank has come to, if that is a number."""
        self.line.native.setPlaceholderText(text if to_number(text) else "")
        if target := to_number(self.line.value or text):
            self.slider.blockSignals(True)
            self.slider.setValue(target)
            self.slider.blockSignals(False)


class AlgorithmEdit(ValuedContainerWidget[str]):
    """A button for each algorithm. The value is blank until one is chosen, and the default is then marked."""

    def __init__(self, labels: Mapping[str, str], **options: Any) -> None:
        self._names = labels
        self._chosen = ""
        self._radios = _Radios(choices=list(labels))
        super().__init__(widgets=[self._radios], labels=False, **options)
        _tight(self)
        self._radios.native.layout().setContentsMargins(0, 0, 0, 0)
        self._radios.native.setStyleSheet("QGroupBox { border: none; margin: 0px; padding: 0px }")
        self.buttons = dict(zip(labels, self._radios.native.findChildren(QRadioButton), strict=True))
        for name, each in self.buttons.items():
            each.setToolTip(self.tooltip)
            each.clicked.connect(lambda *_, name=name: self.set_value(name))
        self.show_costs({})

    def get_value(self) -> str:
        return self._chosen

    def set_value(self, value: Any) -> None:
        self._chosen = value
        self.show_in_use(value)
        self.changed.emit(value)

    def show_in_use(self, name: str) -> None:
        """What a blank comes to."""
        self.buttons.get(self._chosen or name, self.buttons["iterative"]).setChecked(True)

    def show_costs(self, costs: Mapping[str, str]) -> None:
        """Beside each name."""
        for name, each in self.buttons.items():
            each.setText(f"{self._names[name]}: {costs[name]}" if name in costs else self._names[name])
