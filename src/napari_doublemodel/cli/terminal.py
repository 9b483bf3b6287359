"""What the commands print."""

import math
import shlex
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from rich.console import Console
from rich.progress import BarColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as Bar

from napari_doublemodel.base.jobs import Event, Job, Notice, Progress, finish
from napari_doublemodel.choose.compare import RULES, Comparison
from napari_doublemodel.choose.detail import CONTRASTS, Detail
from napari_doublemodel.choose.records import Preview, Result, Step
from napari_doublemodel.scan.findings import Finding
from napari_doublemodel.scan.scan import Scan, summary_of

T = TypeVar("T")


def console(*, errors: bool = False) -> Console:
    """Standard output, or standard error."""
    # File names and other users' text must never be read as markup.
    return Console(stderr=errors, markup=False, highlight=False, emoji=False, soft_wrap=True)


def say(*lines: str) -> None:
    """Print some lines."""
    for line in lines:
        console().print(line)


def warn(warnings: Iterable[str], findings: Sequence[Finding] = ()) -> None:
    """Print the warnings, and the findings with their remedies."""
    for warning in warnings:
        if warning not in (finding.message for finding in findings):
            console().print(f"Warning: {warning}", style="yellow")
    for finding in findings:
        remedy = f" Remedy: {shlex.join(finding.remedy)}" if finding.remedy else ""
        console().print(f"Finding ({finding.code}): {finding.message}{remedy}", style="yellow")


def describe(scan: Scan) -> None:
    """Print what was read and guessed."""
    say(f"{scan.name}: {summary_of(scan)}", *(f"  {note}" for note in scan.notes))


def step_line(number: int, step: Step) -> str:
    """One step of a run as text."""
    return f"Step {number}: alpha {step.alpha:.4g}, similarity {step.ssim:.4f}, residual {step.residual:.2%}"


def tabulate(comparison: Comparison) -> None:
    """Print each rule's pick."""
    source = "estimated from the data" if comparison.sigma_estimated else "as given"
    say(
        f"Noise level (sigma): {comparison.sigma:.3g} ({source})",
        f"{'':16}{'alpha':>10}{'S':>8}{'residual':>10}{'detail':>10}",
    )
    for name, measured in comparison.picks.items():
        step = measured.step
        say(f"{RULES[name]:16}{step.alpha:10.3g}{step.ssim:8.3f}{step.residual:10.2%}{step.detail:10.3g}")


def tabulate_detail(detail: Detail) -> None:
    """Print how much contrast small features keep."""
    say(f"{'Contrast that is kept':24}" + "".join(f"{detail.size_text(each):>11}" for each in detail.diameters))
    for contrast, shares in zip(CONTRASTS, detail.kept, strict=True):
        say(f"{f'of {100 * contrast:g} % contrast':24}" + "".join(f"{100 * kept:9.0f} %" for kept in shares))
    among_detail = (f"{100 * kept:9.0f} %" for kept in detail.kept_among_detail[1] if math.isfinite(kept))
    say(f"{f'of {100 * CONTRASTS[1]:g} %, among detail':24}" + "".join(among_detail))
    say(detail.sentence)


def watch(job: Job[T], listener: Callable[[Event], None] | None = None) -> T:
    """Run a job under a progress bar."""
    screen = console(errors=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    with Bar(*columns, console=screen, transient=True, disable=not screen.is_terminal) as bar:
        task = bar.add_task("Starting", total=None)

        def show(event: Event) -> None:
            if isinstance(event, Notice):
                screen.print(event.text)
            elif isinstance(event, Progress):
                bar.update(task, description=event.text)
                if event.fraction is not None:
                    bar.update(task, total=1.001, completed=event.fraction)
            elif isinstance(event, Preview):
                bar.update(
                    task, description=f"Solving at alpha = {event.alpha:.3g}", total=1.001, completed=event.fraction
                )
            elif isinstance(event, Result):
                screen.print(step_line(len(event.steps), event.steps[-1]))
            if listener is not None:
                listener(event)

        return finish(job, show)
