"""Forms made from the option models, so that the dock cannot drift from the command line."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any, Generic, TypeVar, get_args

from qtpy.QtCore import QObject, Signal
from qtpy.QtWidgets import QCheckBox, QComboBox, QFormLayout, QLabel, QLineEdit, QWidget

from napari_doublemodel.base.options import Options
from napari_doublemodel.read.text import to_number
from napari_doublemodel.ui.widgets.parts import combo, tip

Model = TypeVar("Model", bound=Options)


def form_layout(*rows: tuple[QWidget | str, QWidget]) -> QFormLayout:
    layout = QFormLayout()
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    for label, widget in rows:
        layout.addRow(label, widget)
    return layout


class _Changes(QObject):
    changed = Signal()


class Form(Generic[Model]):
    """A widget for each field. Numbers are typed as text: a spin box would round a small alpha to 0.00."""

    def __init__(self, model: type[Model]) -> None:
        self._model, self._changes = model, _Changes()
        self.changed = self._changes.changed
        self.widgets: dict[str, Any] = {name: self._make(name) for name in model.model_fields}
        self._labels: dict[str, QLabel] = {}

    def _kinds(self, name: str) -> tuple[Any, ...]:
        annotation = self._model.model_fields[name].annotation
        return annotation, *get_args(annotation)

    def _make(self, name: str) -> QWidget:
        field, blank = self._model.model_fields[name], self._model.extra(name, "blank")
        choices = {True: "yes", False: "no"} if bool in self._kinds(name)[1:] else self._model.extra(name, "choices")
        widget: Any
        if choices:
            widget = combo("")
            if field.default is None:
                widget.addItem(blank, None)
            for value, label in choices.items():
                widget.addItem(label, value)
            signal = widget.currentIndexChanged
        elif field.annotation is bool:
            widget = QCheckBox()
            widget.setChecked(field.default)
            signal = widget.toggled
        else:
            widget = QLineEdit()
            widget.setPlaceholderText(blank or str(field.default))
            signal = widget.textChanged
        signal.connect(lambda *_: self.changed.emit())
        widget.setObjectName(name)
        tip(widget, field.description or "")
        made: QWidget = widget
        return made

    def row(self, name: str) -> tuple[QLabel, QWidget]:
        label = self._labels[name] = QLabel(self._model.model_fields[name].title)
        label.setToolTip(self.widgets[name].toolTip())
        return label, self.widgets[name]

    def rows(self, names: str) -> list[tuple[QLabel, QWidget]]:
        return [self.row(name) for name in names.split()]

    def _content(self, name: str) -> Any:
        widget = self.widgets[name]
        if isinstance(widget, QLineEdit):
            return widget.text().strip() or None
        return widget.currentData() if isinstance(widget, QComboBox) else widget.isChecked()

    def contents(self) -> dict[str, Any]:
        """What the widgets hold, unchecked."""
        return {name: self._content(name) for name in self.widgets}

    def read(self, *, blanks: bool = False) -> Model:
        """With `blanks`, a blank field counts as set to its default, and so overrules what a saved run had."""
        values = {}
        for name, value in self.contents().items():
            # A decimal comma is accepted, but never in a count, where it could mark thousands.
            real = isinstance(self.widgets[name], QLineEdit) and not {str, int} & set(self._kinds(name))
            number = to_number(value) if real and value else None
            if value is not None or blanks:
                values[name] = (
                    self._model.model_fields[name].default if value is None else value if number is None else number
                )
        return self._model(**values)

    def set(self, name: str, value: Any) -> None:
        widget = self.widgets[name]
        if isinstance(widget, QLineEdit):
            widget.setText("" if value is None or value == self._model.model_fields[name].default else str(value))
        elif isinstance(widget, QComboBox):
            widget.setCurrentIndex(next((k for k in range(widget.count()) if widget.itemData(k) == value), 0))
        else:
            widget.setChecked(bool(value))

    def fill(self, values: Mapping[str, Any]) -> None:
        """Set several fields, as one change."""
        self._changes.blockSignals(True)
        for name, value in values.items():
            self.set(name, value)
        self._changes.blockSignals(False)
        self.changed.emit()

    def write(self, options: Model) -> None:
        self.fill(options.model_dump())

    def offer_only(self, name: str, values: Iterable[str]) -> None:
        box, kept = self.widgets[name], {*values, self._content(name)}
        for index in reversed(range(box.count())):
            if box.itemData(index) not in kept:
                box.removeItem(index)

    def annotate(self, in_force: Mapping[str, str], hidden: Collection[str]) -> None:
        """Say what each blank field comes to, mark the typed ones, and hide those that do not apply."""
        for name, label in self._labels.items():
            widget, field = self.widgets[name], self._model.model_fields[name]
            blank = in_force.get(name) or self._model.extra(name, "blank") or str(field.default)
            if isinstance(widget, QLineEdit):
                widget.setPlaceholderText(blank)
            elif field.default is None:
                widget.setItemText(0, blank)
            typed = self._content(name) not in (None, field.default)
            # What has been typed stays in sight, or it would act unseen.
            for part in (label, widget):
                part.setVisible(typed or name not in hidden)
            label.setText(f"{field.title}{', typed' * (typed and name in in_force)}")
