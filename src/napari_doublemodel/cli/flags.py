"""Flags made from the option models, so that the command line cannot drift from the dock."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, get_args

import typer
from typer.core import TyperCommand

from napari_doublemodel.base.options import Options
from napari_doublemodel.scan.options import ScanOptions

Command = Callable[..., None]
_METAVARS = {
    "tilt_deg": "DEG|auto",
    "hardening": "C|auto",
    "max_attenuation": "X|auto",
    "support": "FILE",
    "flats": "PATH",
    "darks": "PATH",
    "central_row": "R",
    "patience_s": "SECONDS",
    "center": "X,Y",
    "value_range": "LOW:HIGH",
    "water": "MU",
    "delta_beta": "R",
    "energy_kev": "KEV",
    "bits": "N",
    "size": "N|full",
    "pixel_size_mm": "MM|detector",
    "_mm": "MM",
    "_deg": "DEG",
    "_px": "PX|auto",
    "angles": "FIRST:STEP|FILE",
    "target": "S|auto",
    "rows": "A:B",
    "columns": "A:B",
    "skip_views": "LIST",
}


_GROUPS = {
    "The image and its alpha": "algorithm filter regularizer target alpha mode nonnegative size pixel_size_mm center "
    "average_views",
    "Geometry": "find_geometry beam angles angle_unit source_origin_mm source_detector_mm pitch_mm half_fan_deg "
    "offset_px tilt_deg central_row slant_deg reverse mirror axis transpose",
    "Reading and preparation": "frame row views skip_views columns binning values flats darks flat_field air repair "
    "dataset angles_dataset",
    "Imperfect scans": "stripes hardening weights align max_attenuation support",
    "Phase retrieval": "delta_beta energy_kev propagation_mm",
    "Volume": "rows per_slice max_cone_deg scheduler patience_s",
    "The search": "similarity controller theta_deg seed max_steps start_alpha gain band streak backend",
}


class GroupedHelp(TyperCommand):
    """A command whose --help lists its flags under headings."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        records = {each.name: record for each in self.get_params(ctx) if (record := each.get_help_record(ctx))}
        groups = {
            title: [records.pop(name) for name in names.split() if name in records] for title, names in _GROUPS.items()
        }
        # So a new step of the preparation needs no entry above.
        groups["Imperfect scans"] += [records.pop(name) for name in ScanOptions.model_fields if name in records]
        for title, rows in {"Input and output": list(records.values()), **groups}.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)


def _metavar(name: str, kinds: tuple[Any, ...]) -> str:
    """What stands for a flag's value in the help."""
    for ending, text in _METAVARS.items():
        if name.endswith(ending):
            return text
    if int in kinds:
        return "N"
    return "X" if float in kinds else "NAME"


def _parameter(model: type[Options], name: str) -> inspect.Parameter:
    field = model.model_fields[name]
    kinds = (field.annotation, *get_args(field.annotation))
    choices = ", ".join(model.extra(name, "choices"))
    default = model.extra(name, "blank") or str(field.default)
    one_of = f" One of: {choices}." if choices else ""
    flag = typer.Option(
        None,
        model.extra(name, "flag"),
        help=f"{field.description}{one_of} Default: {default}.",
        metavar=None if bool in kinds else _metavar(name, kinds),
        show_default=False,
    )
    # Values stay text here: the model converts them, and words the errors.
    kind = bool | None if bool in kinds else str | None
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=flag, annotation=kind)


def with_flags(*models: type[Options], but: tuple[str, ...] = ()) -> Callable[[Command], Command]:
    """Replace a command's `**flags` by a flag for every field of the models."""

    def decorate(command: Command) -> Command:
        own = [each for each in inspect.signature(command).parameters.values() if each.kind != each.VAR_KEYWORD]
        added = [_parameter(model, name) for model in models for name in model.model_fields if name not in but]
        vars(command)["__signature__"] = inspect.Signature([*own, *added])
        command.__annotations__.update({each.name: each.annotation for each in added})
        return command

    return decorate


def given(model: type[Options], flags: Mapping[str, Any]) -> dict[str, Any]:
    """The model's fields that were set on the command line."""
    return {name: flags[name] for name in model.model_fields if flags.get(name) is not None}
