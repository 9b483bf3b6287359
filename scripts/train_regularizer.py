"""Train the learned regularizer's filters from a seed, on the objects of `training_objects.py`.

    pip install ".[train]"
    python scripts/train_regularizer.py 2    # for slices
    python scripts/train_regularizer.py 3    # for volumes

Each training problem is a small CT scan with few, noisy views. It is projected from a finer grid, so it has the errors
of square pixels too. The plugin's own solver solves it, and it keeps its solution and its own best alpha from one visit
to the next.

The derivative of the error comes from two more solves, and not from unrolling the solver. For the solution x, the truth
t and a small number n, let x₊ and x₋ be the solutions when the penalty R(x) is replaced by R(x) ± n <x - t, x>. By the
implicit function theorem, for any weight w of the penalty,

    d/dw |x - t|² = (dR/dw (x₊) - dR/dw (x₋)) / n.
"""

import argparse
import os
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import torch
from scipy import ndimage
from training_objects import log_uniform, make_object

from napari_doublemodel import Geometry
from napari_doublemodel.calibrate.contrast import bright_attenuation
from napari_doublemodel.projectors import make_projector
from napari_doublemodel.scan.grid import Grid, SlabExtent, SlabGrid
from napari_doublemodel.solve.filter_bank import FilterBank
from napari_doublemodel.solve.prior import Prior, alpha_unit
from napari_doublemodel.solve.regularizers import LEARNED, REGULARIZERS
from napari_doublemodel.solve.regularizers.learned import TRAINED_TAIL as TAIL
from napari_doublemodel.solve.regularizers.learned import maps_of
from napari_doublemodel.solve.solver import Solver, iterate
from napari_doublemodel.solve.system import System

WEIGHTS = Path(__file__).parents[1] / "src/napari_doublemodel/solve/regularizers"
PAIRS = 10
# By the number of dimensions.
FILTER_WIDTHS = {2: 5, 3: 3}
SIZES = {2: 80, 3: 36}
SLICES = {2: 1, 3: 16}
FINER = {2: 3, 3: 2}
VIEWS_PER_PX = {2: (0.12, 0.9), 3: (0.2, 1.2)}
BATCH = {2: 6, 3: 4}
STEPS = {2: 1152, 3: 576}
POOL_BATCHES = 48
SETTLING_ITERATIONS = 15
NUDGED_ITERATIONS = 24
# The two nudged solutions are kept this share of the error apart.
NUDGE_SHARE = 0.3
# A lower knee makes the penalty stiff, and the solver slow. A lower cut-off makes the result depend on the start.
LEAST_KNEE = 0.0012
LEAST_CUTOFF = 0.008
# A problem counts e times as much for each so many dB that it is behind the others, against TV.
FAIRNESS_DB = 4.0


def first_filters(ndim, random):
    """Each pair starts as the first and the second difference along one direction, smoothed along the others."""
    width = FILTER_WIDTHS[ndim]
    offsets = np.stack(np.indices((width,) * ndim), axis=-1) - width // 2
    if ndim == 2:
        directions = [(np.cos(turn), np.sin(turn)) for turn in np.arange(PAIRS) * np.pi / PAIRS]
    else:
        golden = (1 + 5**0.5) / 2  # the axes through a dodecahedron's corners
        directions = [(1, a, b) for a in (1, -1) for b in (1, -1)]
        directions += [np.roll((0, a / golden, golden), k) for a in (1, -1) for k in range(3)]
    filters = []
    for direction in directions:
        along = offsets @ direction / np.linalg.norm(direction)
        window = np.exp(-(along**2) / 0.9 - (np.square(offsets).sum(axis=-1) - along**2) / 1.6)
        second = (along**2 - (window * along**2).sum() / window.sum()) * window
        filters += [along * window, second]
    return np.array(filters) + random.normal(0, 0.01, (2 * PAIRS, *offsets.shape[:-1]))


class Bank(torch.nn.Module):
    """The filters with their knees and cut-offs."""

    def __init__(self, ndim, random):
        super().__init__()
        self.ndim = ndim
        self.raw = torch.nn.Parameter(torch.tensor(first_filters(ndim, random), dtype=torch.float32))
        self.log_knees = torch.nn.Parameter(torch.full((PAIRS,), np.log(0.002)))
        self.log_cutoffs = torch.nn.Parameter(torch.full((PAIRS,), np.log(0.02)))

    def filters(self):
        """With no mean, and scaled so that the whole bank has the norm 1."""
        axes = tuple(range(1, self.ndim + 1))
        filters = self.raw - self.raw.mean(axes, keepdim=True)
        power = torch.fft.rfftn(filters, (32,) * self.ndim, axes).abs().square().sum(0)
        return filters / power.max().sqrt()

    def for_solver(self):
        parts = self.filters(), self.log_knees.exp(), self.log_cutoffs.exp()
        return FilterBank(*(each.detach().numpy() for each in parts), TAIL)

    def penalties(self, image):
        """At each pixel: `FilterBank.penalty`, in a form that can be differentiated."""
        width = FILTER_WIDTHS[self.ndim]
        patches = np.lib.stride_tricks.sliding_window_view(np.pad(image, width // 2, "edge"), (width,) * self.ndim)
        responses = self.filters().flatten(1) @ torch.tensor(patches.reshape(image.size, -1)).T
        squares = responses[::2].square() + responses[1::2].square()
        knees = self.log_knees.exp()[:, None]
        cutoffs = self.log_cutoffs.exp()[:, None]
        past_knee = torch.sqrt(squares + knees**2)
        flattening = cutoffs * torch.log((past_knee + torch.sqrt(squares + cutoffs**2)) / (knees + cutoffs))
        return (knees * (TAIL * (past_knee - knees) + (1 - TAIL) * flattening)).sum(0) / knees.mean()


def scan_of(random, fine, ndim):
    """The geometry, and noisy views [z, view, column] of an object on the finer grid."""
    size = SIZES[ndim]
    n_views = round(size * log_uniform(random, *VIEWS_PER_PX[ndim]))
    n_columns = round(size * random.choice([1, 1, 1.25, 1.25, 2]))
    angles_deg = (np.arange(n_views) + random.random()) * 180 / n_views
    rays = Geometry(angles_deg, 3 * n_columns, size / n_columns / 3)
    views = make_projector("numba", rays, Grid(fine.shape[-1], 1 / FINER[ndim])).forward(list(fine))
    views = np.reshape(views, (len(fine), n_views, n_columns, 3)).mean(axis=3)
    noise = random.normal(size=views.shape)
    if random.random() < 0.3:  # a scintillator spreads the noise
        noise = ndimage.gaussian_filter1d(noise, random.uniform(0.4, 0.8))
    views += noise * np.sqrt(np.mean(views**2)) * log_uniform(random, 0.004, 0.07)
    return Geometry(angles_deg, n_columns, size / n_columns), views


class Problem:
    """One object with its scan, its present solution and its alpha."""

    def __init__(self, random, ndim):
        size = SIZES[ndim]
        fine = make_object(random, ndim, size, SLICES[ndim], FINER[ndim])
        geometry, views = scan_of(random, fine, ndim)
        truth = fine.reshape(-1, size, FINER[ndim], size, FINER[ndim]).mean(axis=(2, 4))
        bright = bright_attenuation(views[len(views) // 2], geometry)
        self.truth = np.moveaxis(truth, 0, 2).squeeze() / bright
        every = range(len(views))
        grid = Grid(size, 1.0) if ndim == 2 else SlabGrid(size, 1.0, SlabExtent(every, every, every, 0.0, 0.0))
        self.system = System(make_projector("numba", geometry, grid))
        self.data = np.ascontiguousarray(np.moveaxis(views, 0, 2).squeeze() / bright)
        self.unit = alpha_unit(geometry, grid, Prior(REGULARIZERS["tv"], True, 1.0))
        self.tv_db, self.log_alpha = self.best_of_tv()
        self.state = None
        self.nudge = 1.0

    def solve(self, regularizer, log_alpha, state, iterations):
        solver = Solver(self.system, self.data, Prior(regularizer, True, 1.0))
        solver.start(self.unit * np.exp(log_alpha), state)
        for _ in range(iterations):
            iterate([solver])
        return solver

    def error_db(self, image):
        return float(10 * np.log10(np.mean((image - self.truth) ** 2)))

    def best_of_tv(self):
        """Its least error, and the logarithm of its alpha there."""
        state, errors_db = None, {}
        for log_alpha in np.arange(-1.0, -8, -0.5):
            solver = self.solve(REGULARIZERS["tv"], log_alpha, state, 45)
            state, errors_db[log_alpha] = solver.now.state, self.error_db(solver.image)
            if errors_db[log_alpha] > min(errors_db.values()):
                break
        return min(errors_db.values()), min(errors_db, key=errors_db.get)

    def visit(self, bank, regularizer):
        """Go on solving. Returns the gain over TV, and a value whose gradient is that of the error. Both are in dB."""
        settled = self.solve(
            regularizer, self.log_alpha, self.state, SETTLING_ITERATIONS * (4 if self.state is None else 1)
        )
        error = settled.image - self.truth
        size = float(np.linalg.norm(error))
        push = np.float32(self.nudge * np.sqrt(error.size) / size) * error / 20

        def nudged(sign):
            def prox(given, weight, *others):
                return regularizer.prox(given - np.float32(sign * weight) * push, weight, *others)

            return self.solve(replace(regularizer, prox=prox), self.log_alpha, settled.state, NUDGED_ITERATIONS)

        plus, minus = nudged(1), nudged(-1)
        difference = (bank.penalties(plus.image) - bank.penalties(minus.image)).sum()
        slope_db = 10 / np.log(10) * difference / (size * float(np.linalg.norm(push)))

        self.state = (plus.state + minus.state) / 2
        # Scaling the penalty is the same as scaling alpha.
        self.log_alpha -= 0.3 * float(np.clip(slope_db.item(), -1.5, 1.5))
        self.nudge *= float(np.clip(NUDGE_SHARE * size / np.linalg.norm(plus.image - minus.image), 0.2, 3))
        return self.tv_db - self.error_db(settled.image), slope_db


def train(ndim, seed, steps):
    random = np.random.default_rng(seed)
    bank = Bank(ndim, random)
    problems = [Problem(random, ndim) for _ in range(POOL_BATCHES * BATCH[ndim])]
    optimizer = torch.optim.Adam([{"params": [bank.raw]}, {"params": [bank.log_knees, bank.log_cutoffs]}])
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, [0.02, 0.04], total_steps=steps, pct_start=0.1)
    gains_db = np.zeros(len(problems))
    for step in range(steps):
        if step % POOL_BATCHES == 0:
            batches = random.permutation(len(problems)).reshape(POOL_BATCHES, -1)
        optimizer.zero_grad()
        regularizer = replace(LEARNED, maps=partial(maps_of, {ndim: bank.for_solver()}.get))
        for index in batches[step % POOL_BATCHES]:
            gains_db[index], slope_db = problems[index].visit(bank, regularizer)
            weight = np.clip(np.exp((np.median(gains_db) - gains_db[index]) / FAIRNESS_DB), 0.3, 2)
            (weight * slope_db / BATCH[ndim]).backward()
        torch.nn.utils.clip_grad_norm_(bank.parameters(), 10)
        optimizer.step()
        schedule.step()
        with torch.no_grad():
            bank.log_knees.clamp_(min=np.log(LEAST_KNEE))
            bank.log_cutoffs.clamp_(min=np.log(LEAST_CUTOFF))
        if (step + 1) % POOL_BATCHES == 0:
            low, median = np.percentile(gains_db, [5, 50])
            print(
                f"step {step + 1}: median {median:.2f}, mean {gains_db.mean():.2f}, worst twentieth {low:.2f} dB",
                flush=True,
            )
    return bank


def save(bank, path, how):
    per_pair = torch.stack([bank.log_knees, bank.log_cutoffs], 1).exp().repeat_interleave(2, 0)
    table = torch.cat([per_pair, bank.filters().flatten(1)], 1).detach().numpy()
    header = f"From scripts/train_regularizer.py {how}\nOne filter a line, in pairs: its knee, cut-off and taps."
    np.savetxt(path, table, "%.5f", header=header)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("dimensions", type=int, choices=[2, 3])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--steps", type=int, help="by default, as many as made the weights in the package")
    parser.add_argument("--out", type=Path, help="by default, the file in the package")
    asked = parser.parse_args()
    # One thread, so that a seed always gives the same sums.
    torch.set_num_threads(1)
    os.environ["DOUBLEMODEL_THREADS"] = "1"
    steps = asked.steps or STEPS[asked.dimensions]
    trained = train(asked.dimensions, asked.seed, steps)
    how = f"{asked.dimensions} --seed {asked.seed} --steps {steps}"
    save(trained, asked.out or WEIGHTS / f"learned_{asked.dimensions}d.txt", how)
