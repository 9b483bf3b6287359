"""A second opinion on the fan and the arc from whole views, where one row shows too little."""

from dataclasses import replace

import numpy as np

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.base.jobs import Job
from napari_doublemodel.prepare.evidence.fit import Fit
from napari_doublemodel.prepare.evidence.trial import refine
from napari_doublemodel.prepare.first_look import Overview
from napari_doublemodel.search.of_a_row import Shape, settled, usual_convergence


def with_all_rows(shape: Shape, overview: Overview, views: Array, binning: int, span_steps: float | None) -> Job[Shape]:
    """`shape` is from these `views` of one row, with this `binning`. `span_steps` is the levelled `overview`'s."""
    flat = shape.fitted.pose
    bins = overview.bins
    (_, n_rows, n_columns) = overview.data.shape
    scale = bins.width / binning
    fit = Fit(overview.data, shape.fit.width)
    pose = replace(
        flat,
        angles_deg=flat.angles_deg[np.isin(views, overview.views)],
        column=(flat.column + 0.5) / scale - 0.5,
        row=(n_rows - 1) / 2,
        aspect=bins.height / bins.width,
    )
    starts = [fit.solve(replace(pose, convergence=sign * usual_convergence(n_columns))) for sign in (1, -1)]
    names = [*["stretch"] * bool(span_steps), "convergence", "row", "tilt_deg"]
    start = (yield from refine(fit, min(starts, key=lambda each: each.misfit), names)).fitted
    solid = yield from settled(fit, start, names, span_steps)
    errors = {"convergence": solid.errors["convergence"] / scale, "stretch": solid.errors.get("stretch", 0)}
    if errors["convergence"] >= shape.errors["convergence"]:
        return shape
    flat = replace(flat, convergence=solid.fitted.pose.convergence / scale, stretch=solid.fitted.pose.stretch)
    return Shape(shape.fit, replace(shape.fitted, pose=flat), shape.errors | errors, solid.sense_is_sure, shape.rival)
