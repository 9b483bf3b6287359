"""magicgui forms made from the option models, so that the dock cannot drift from the command line."""

from collections.abc import Collection, Iterable, Mapping
from typing import Annotated, Any, Generic, Literal, TypeVar, get_args, get_origin

from magicgui.widgets import CheckBox, LineEdit
from psygnal import Signal

from napari_doublemodel.base.options import Options
from napari_doublemodel.read.text import to_number
from napari_doublemodel.scan.options import PATH_OPTIONS
from napari_doublemodel.ui.widgets.editors import AlgorithmEdit, Choice, PathEdit, TargetEdit
from napari_doublemodel.ui.widgets.parts import rich

Model = TypeVar("Model", bound=Options)
# These share a line, and have no room for a mark.
_NARROW = ("mode",)
_ANGLE_FILES = "Angles (*.txt *.csv *.tlt *.rawtlt *.ang *.pcj *.pcp *.npy);;All files (*)"


class Form(Generic[Model]):
    """A widget for each field. Numbers are typed as text: a spin box would round a small alpha to 0.00."""

    changed = Signal()

    def __init__(self, model: type[Model]) -> None:
        self._model = model
        self._picked: set[str] = set()
        self.widgets: dict[str, Any] = {name: self._make(name) for name in model.model_fields}
        for widget in self.widgets.values():
            widget.changed.connect(lambda *_: self.changed.emit())
        self.annotate({}, ())

    def _kinds(self, name: str) -> tuple[Any, ...]:
        annotation = self._model.model_fields[name].annotation
        return annotation, *(
            get_args(each)[0] if get_origin(each) is Annotated else each for each in get_args(annotation)
        )

    def _make(self, name: str) -> Any:
        field = self._model.model_fields[name]
        blank = self._model.extra(name, "blank")
        choices = {True: "yes", False: "no"} if bool in self._kinds(name)[1:] else self._model.extra(name, "choices")
        common: dict[str, Any] = {"name": name, "label": field.title, "tooltip": rich(field.description or "")}
        if name == "algorithm":
            return AlgorithmEdit(self._model.extra(name, "choices"), **common)
        if choices:
            entries = [(label, value) for value, label in choices.items()]
            return Choice(entries, blank if field.default is None else None, **common)
        if field.annotation is bool:
            return CheckBox(value=field.default, **common)
        if name in PATH_OPTIONS:
            return PathEdit(_ANGLE_FILES if name == "angles" else None, folders=name in ("flats", "darks"), **common)
        return TargetEdit(**common) if name == "target" else LineEdit(**common)

    def pick(self, names: str) -> list[Any]:
        self._picked.update(names.split())
        return [self.widgets[name] for name in names.split()]

    def the_rest(self) -> list[Any]:
        """The widgets that nothing has picked so far."""
        return self.pick(" ".join(name for name in self.widgets if name not in self._picked))

    def _is_text(self, name: str) -> bool:
        return not isinstance(self.widgets[name], Choice | CheckBox)

    def _content(self, name: str) -> Any:
        value = self.widgets[name].value
        return value.strip() or None if self._is_text(name) else value

    def contents(self) -> dict[str, Any]:
        """What the widgets hold, unchecked."""
        return {name: self._content(name) for name in self.widgets}

    def read(self, *, blanks: bool = False) -> Model:
        """With `blanks`, a blank field counts as set to its default, and so overrules what a saved run had."""
        values = {}
        for name, value in self.contents().items():
            if value is None:
                if blanks:
                    values[name] = self._model.model_fields[name].default
                continue
            # A decimal comma is accepted, but never in a count, where it could mark thousands.
            is_real = self._is_text(name) and not {str, int} & set(self._kinds(name))
            number = to_number(value) if is_real else None
            values[name] = value if number is None else number
        return self._model(**values)

    def set(self, name: str, value: Any) -> None:
        widget = self.widgets[name]
        default = self._model.model_fields[name].default
        if self._is_text(name):
            widget.value = "" if value is None or value == default else str(value)
        elif isinstance(widget, Choice):
            widget.value = value if value in widget.choices else default
        else:
            widget.value = bool(value)

    def fill(self, values: Mapping[str, Any]) -> None:
        """Set several fields, as one change."""
        with self.changed.blocked():
            for name, value in values.items():
                self.set(name, value)
        self.changed.emit()

    def write(self, options: Model) -> None:
        self.fill(options.model_dump())

    def offer_only(self, name: str, values: Iterable[str]) -> None:
        box = self.widgets[name]
        kept = {*values, self._content(name)}
        box.offer([entry for entry in box.entries if entry[1] in kept])

    def annotate(self, in_use: Mapping[str, str], hidden: Collection[str]) -> None:
        """Say what each blank field comes to, mark the typed ones, and hide those that do not apply."""
        for name, widget in self.widgets.items():
            field = self._model.model_fields[name]
            blank = in_use.get(name) or self._model.extra(name, "blank") or str(field.default)
            if isinstance(widget, TargetEdit | AlgorithmEdit):
                widget.show_in_use(blank)
                continue
            if Literal["auto"] in self._kinds(name) and blank == "none":
                blank = "none; type a number, or auto"
            if self._is_text(name):
                (widget.line if isinstance(widget, PathEdit) else widget).native.setPlaceholderText(blank)
            elif field.default is None:
                widget.offer(widget.entries, blank)
            typed = self._content(name) not in (None, field.default)
            # What has been typed stays in sight, or it would act unseen.
            if widget.native.parent() is not None:
                widget.visible = typed or name not in hidden
            label = f"{field.title}, typed" if typed and name in in_use and name not in _NARROW else field.title
            if widget.label != label:
                widget.label = label
