"""Forms made from the option models, so that the dock cannot drift from the command line."""

import html
from collections.abc import Iterable
from typing import Any, Generic, TypeVar, get_args

from magicgui.widgets import CheckBox, ComboBox, LineEdit
from qtpy.QtWidgets import QComboBox, QFormLayout, QLabel, QWidget

from napari_doublemodel.base.options import Options
from napari_doublemodel.read.text import to_number

Model = TypeVar("Model", bound=Options)


def tip(widget: QWidget, text: str) -> None:
    widget.setToolTip(f"<p>{html.escape(text)}</p>")  # Qt wraps only rich text


def shrinkable(box: QComboBox) -> None:
    """Long entries must not widen the dock."""
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.setMinimumContentsLength(6)


def form_layout() -> QFormLayout:
    layout = QFormLayout()
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    return layout


class Form(Generic[Model]):
    """A widget for each field. Numbers are typed as text: a spin box would round a small alpha to 0.00."""

    def __init__(self, model: type[Model], without: Iterable[str] = ()) -> None:
        self._model = model
        self.widgets: dict[str, Any] = {name: self._make(name) for name in model.model_fields if name not in without}

    def _make(self, name: str) -> Any:
        field, blank = self._model.model_fields[name], self._model.extra(name, "blank")
        choices = [(label, value) for value, label in self._model.extra(name, "choices").items()]
        if bool in get_args(field.annotation):
            choices = [("yes", True), ("no", False)]
        widget: Any
        if choices:
            widget = ComboBox(choices=[(blank, "")] * (field.default is None) + choices)
            shrinkable(widget.native)
        elif field.annotation is bool:
            widget = CheckBox(value=field.default)
        else:
            widget = LineEdit()
            widget.native.setPlaceholderText(blank or str(field.default))
        widget.native.setObjectName(name)
        tip(widget.native, field.description or "")
        return widget

    def label(self, name: str) -> QLabel:
        label = QLabel(self._model.model_fields[name].title)
        label.setToolTip(self.widgets[name].native.toolTip())
        return label

    def layout(self, *names: str) -> QFormLayout:
        layout = form_layout()
        for name in names:
            layout.addRow(self.label(name), self.widgets[name].native)
        return layout

    def texts(self) -> dict[str, Any]:
        """The widgets' contents, unchecked."""
        return {name: widget.value for name, widget in self.widgets.items()}

    def read(self) -> Model:
        values = {}
        for name, widget in self.widgets.items():
            value = widget.value.strip() if isinstance(widget.value, str) else widget.value
            if value == "":
                continue
            numeric = isinstance(widget, LineEdit) and str not in get_args(self._model.model_fields[name].annotation)
            # A decimal comma is accepted, but never in a count, where it could mark thousands.
            counted = int in (
                self._model.model_fields[name].annotation,
                *get_args(self._model.model_fields[name].annotation),
            )
            number = to_number(value) if numeric and not counted else None
            values[name] = value if number is None else number
        return self._model(**values)

    def set(self, name: str, value: Any) -> None:
        widget = self.widgets[name]
        if isinstance(widget, LineEdit):
            widget.value = "" if value is None or value == self._model.model_fields[name].default else str(value)
        elif value is None or not isinstance(widget, ComboBox) or value in widget.choices:
            widget.value = "" if value is None else value

    def write(self, options: Model) -> None:
        for name in self.widgets:
            self.set(name, getattr(options, name))
