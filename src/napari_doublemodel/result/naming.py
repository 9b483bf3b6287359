"""Short names for results, which say what sets each apart from the others."""

from collections.abc import Sequence

from napari_doublemodel.base.options import Options
from napari_doublemodel.choose.records import Status
from napari_doublemodel.choose.settings import ALGORITHM_LABELS, FILTER_LABELS
from napari_doublemodel.result.reconstruction import Making, Reconstruction
from napari_doublemodel.scan.options import PATH_OPTIONS
from napari_doublemodel.solve.regularizers import REGULARIZERS

# Of the other settings, these change the image itself, and not only the way to its alpha.
_OF_THE_IMAGE = ("nonnegative", "max_attenuation", "weights", "average_views", "backend")
# These show in other facts.
_NAMED_ALREADY = ("views", "mode", "row", "support", "find_geometry")


def plain(number: float) -> str:
    """To three digits, with no exponent below a million."""
    return f"{float(f'{number:.3g}'):g}"


def method_name(result: Reconstruction) -> str:
    """The regularizer and its alpha, or the filter."""
    if (making := result.making) is None:
        return "method unknown"
    settings = making.settings
    if settings.algorithm == "fbp":
        kind = "FDK" if making.in_3d and making.preparation.cone else "FBP"
        return f"{kind}, {FILTER_LABELS[settings.filter]} filter, no regularization"
    alpha = "an alpha for each slice" if making.search.per_slice else f"alpha {plain(making.alpha or 0)}"
    return f"{REGULARIZERS[settings.regularizer].label}, {alpha if making.alpha else 'alpha to be chosen'}"


def _typed(options: Options, names: Sequence[str]) -> dict[str, str]:
    facts = {}
    for name, value in options.model_dump(include=set(names), exclude_defaults=True).items():
        title = str(type(options).model_fields[name].title).lower()
        if isinstance(value, bool):
            facts[name] = title if value else f"no {title}"
        else:
            facts[name] = f"other {title}" if name in PATH_OPTIONS and len(value) > 12 else f"{title} {value}"
    return facts


def _facts(making: Making, shape: tuple[int, ...]) -> dict[str, str]:
    settings = making.settings
    is_slice = shape[0] == 1
    corrections = [name for name in type(making.options).model_fields if name not in _NAMED_ALREADY]
    return {
        "kind": "slice" if is_slice else "volume",
        "algorithm": "" if settings.algorithm == "fbp" else ALGORITHM_LABELS[settings.algorithm or "iterative"].lower(),
        "stopped": "stopped" if making.search.status == Status.STOPPED else "",
        "views": f"{making.geometry.shape[0]} views",
        "size": f"{shape[1]} px",
        "zoom": f"zoom at {settings.center}" if settings.center else "",
        "mode": "3D" if making.in_3d else "",
        "outline": "outline" if making.has_outline else "",
        **_typed(settings, _OF_THE_IMAGE),
        **_typed(making.options, corrections),
    } | ({"row": f"row {making.preparation.row}"} if is_slice else {})


def _differing(facts: dict[str, str], others: Sequence[dict[str, str]]) -> list[str]:
    """A volume has no row, so it does not count against the rows of the slices."""
    return [
        text
        for name, text in facts.items()
        if text and any(other.get(name, text if name == "row" else "") != text for other in others)
    ]


def names_of(results: Sequence[Reconstruction]) -> list[str]:
    """Each has its scan where there are several, its method, and all in which it differs from that scan's others."""
    all_facts = [_facts(each.making, each.shape) if each.making else {} for each in results]
    has_several_scans = len({each.name for each in results}) > 1
    names = []
    for result, facts in zip(results, all_facts, strict=True):
        of_its_scan = [theirs for other, theirs in zip(results, all_facts, strict=True) if other.name == result.name]
        name = ", ".join([method_name(result), *_differing(facts, of_its_scan)])
        names.append(f"{result.name}: {name}" if has_several_scans else name)
    return numbered(names)


def numbered(names: Sequence[str]) -> list[str]:
    """A name that has come before gets a number."""
    counts = [names[: index + 1].count(name) for index, name in enumerate(names)]
    return [name if count == 1 else f"{name} ({count})" for name, count in zip(names, counts, strict=True)]
