"""Train the learned regularizer's filters from a seed, on objects that are generated here.

    pip install ".[train]"
    python scripts/train_regularizer.py 2    # for slices
    python scripts/train_regularizer.py 3    # for volumes

The model is that of `solve/regularizers/learned.py`. Each training problem is a small CT scan with few, noisy views.
It is projected from a finer grid, so it has the errors of square pixels too. It is solved by accelerated proximal
gradient steps, and the error of the solution is differentiated through the last of them. Each problem keeps its
solution and its own best alpha from one visit to the next.
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from scipy import fft, ndimage
from scipy.spatial import cKDTree

from napari_doublemodel import Geometry
from napari_doublemodel.projectors import make_projector
from napari_doublemodel.scan.grid import Grid
from napari_doublemodel.solve.regularizers.learned import TAIL

WEIGHTS = Path(__file__).parents[1] / "src/napari_doublemodel/solve/regularizers"
PAIRS = 10
# By the number of dimensions: a filter's width, an object's width, how much finer it is drawn, and the batch.
SHAPES = {2: (5, 44, 3, 8), 3: (3, 24, 2, 2)}
SLICES = 14
# Views for each pixel of the width, and detector columns for each pixel.
SCANNERS = [(0.2, 1.25), (0.28, 1), (0.36, 1.25), (0.48, 1), (0.65, 2), (0.9, 1)]
POOL_BATCHES = 96
SETTLING_STEPS, DIFFERENTIATED_STEPS, MOMENTUM = 10, 14, 0.8
# A lower knee makes the penalty stiff, and the solver slow. A lower cut-off makes the result depend on the start.
LEAST_KNEE, LEAST_CUTOFF = 0.001, 0.009
# Negative values are pushed back with this share of the penalty's greatest stiffness.
NEGATIVE = 0.25


def log_uniform(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def waves(random, shape, length):
    """A periodic random field of unit spread, whose features are about `length` samples wide."""
    widths = length * np.exp(random.normal(0, 0.25, len(shape)))
    field = fft.ifftn(ndimage.fourier_gaussian(fft.fftn(random.normal(size=shape)), widths)).real
    return (field - field.mean()) / field.std()


def local_axes(random, points):
    """Coordinates about a random point, along random directions. The object repeats every unit."""
    turn, _ = np.linalg.qr(random.normal(size=(points.shape[-1],) * 2))
    return ((points - random.random(points.shape[-1]) + 0.5) % 1 - 0.5) @ turn


def solids(random, points, pixel):
    """Ellipses and boxes on top of each other. Some are hollow."""
    image = np.full(points.shape[:-1], random.choice([0, random.uniform(0.2, 1)]))
    largest = log_uniform(random, 0.08, 0.5)
    for _ in range(round(log_uniform(random, 2, 3 / largest))):
        radii = largest * random.uniform(0.3, 1) * np.exp(random.uniform(-0.8, 0, points.shape[-1]))
        distance = np.linalg.norm(local_axes(random, points) / radii, random.choice([2, 2, np.inf]), axis=-1)
        inner = 1 - pixel * random.uniform(0.6, 4) / radii.mean() if random.random() < 0.25 else -1
        image[(distance < 1) & (distance > inner)] = random.choice([0, 1, random.random(), random.random()])
    return image


def sheets(random, points, pixel):
    image = np.full(points.shape[:-1], random.choice([0, random.uniform(0, 0.5)]))
    for _ in range(random.integers(1, 3)):
        across = points @ random.permutation([random.integers(1, 5), *random.integers(-4, 5, points.shape[-1] - 1)])
        across = across + random.choice([0, 0.15]) * waves(random, image.shape, len(image) / 6)
        image[across % 1 < random.uniform(0.08, 0.5)] = random.uniform(0.4, 1)
    return image


def cells(random, points, pixel):
    """Grains of different densities, or the walls between them."""
    count = max(3, round((pixel * log_uniform(random, 7, 24)) ** -points.shape[-1]))
    distances, nearest = cKDTree(random.random((count, points.shape[-1])), boxsize=1).query(points, 2)
    is_wall = distances[..., 1] - distances[..., 0] < pixel * random.uniform(0.8, 3)
    if random.random() < 0.5:
        return is_wall * 1.0
    return random.uniform(0.3, 1, count)[nearest[..., 0]] * ~(is_wall & (random.random() < 0.5))


def phases(random, points, pixel):
    """Pores and their shells."""
    shape = points.shape[:-1]
    field = waves(random, shape, len(points) * pixel * log_uniform(random, 1.5, 8))
    levels = random.permutation([0, 1, random.random()])
    return levels[np.digitize(field, np.cumsum([random.uniform(-1.5, 0.8), random.uniform(0, 1)]))]


def hills(random, points, pixel):
    field = waves(random, points.shape[:-1], len(points) * pixel * log_uniform(random, 2.5, 10))
    return np.maximum(0, field + random.uniform(0, 3))


def make_object(random, ndim):
    """[z, y, x] on the finer grid, with air around it. Its bright end is about 1, as in the solver's units."""
    _, size, finer, _ = SHAPES[ndim]
    shape = (size * finer,) * ndim
    points = np.stack(np.indices(shape), axis=-1) / shape[0]
    kind = random.choice([solids, sheets, cells, phases, hills], p=[0.5, 0.1, 0.12, 0.18, 0.1])
    image = kind(random, points, 1 / size).astype(float)
    if random.random() < 0.3:
        image = image * (1 + random.uniform(0.03, 0.2) * waves(random, shape, finer * log_uniform(random, 5, 15)))
    if random.random() < 0.25:
        image = image * (
            1 + log_uniform(random, 0.02, 0.15) * waves(random, shape, finer * log_uniform(random, 0.7, 3))
        )
    if random.random() < 0.15:  # a few grains of metal
        image = 0.15 * image + (waves(random, shape, finer * random.uniform(1.5, 3)) > 2)
    radius = np.linalg.norm(points[..., -2:] - 0.5, axis=-1) / (0.5 - random.uniform(2, 3) / size)
    image = image * (np.clip(1 - radius**2, 0, 1) ** 2 if kind is hills else radius < 1)
    if random.random() < 0.35:
        image = ndimage.gaussian_filter(image, finer * random.uniform(0.3, 1.0))
    image = image[None] if ndim == 2 else image[: SLICES * finer].reshape(SLICES, finer, *shape[1:]).mean(axis=1)
    if image.max() < 0.05:
        return make_object(random, ndim)
    values = np.sort(image, axis=None)
    bright = values[np.searchsorted(np.cumsum(values), 0.75 * values.sum())]
    return image / bright * log_uniform(random, 0.8, 1.5)


class Scanner:
    """A parallel beam, with the eigenvectors of AᵀA, which make the data's proximal map exact."""

    def __init__(self, ndim, views_per_px, columns_per_px, task):
        _, self.size, self.finer, _ = SHAPES[ndim]
        n_views, n_columns = round(views_per_px * self.size), round(columns_per_px * self.size)
        angles_deg = (np.arange(n_views) + 0.3) * 180 / n_views
        self.geometry = Geometry(angles_deg, n_columns, self.size / n_columns)
        rays = Geometry(angles_deg, 3 * n_columns, self.size / n_columns / 3)
        self.fine = make_projector("numba", rays, Grid(self.size * self.finer, 1 / self.finer))
        pixels = list(np.eye(self.size**2, dtype=np.float32).reshape(-1, self.size, self.size))
        views = make_projector("numba", self.geometry, Grid(self.size, 1.0)).forward(pixels)
        self.scale = np.sqrt(n_views * columns_per_px)
        self.matrix = np.reshape(views, (self.size**2, -1)).T / self.scale
        if task == "denoise":
            self.matrix = np.eye(self.size**2, dtype=np.float32)
        self.task = task
        _, singular, rows = np.linalg.svd(self.matrix, full_matrices=False)
        self.values, self.vectors = (torch.tensor(each, dtype=torch.float32) for each in (singular**2, rows.T))

    def measure(self, random, fine):
        """The truth and Aᵀy, both [z, pixel], and the noise's spread."""
        truth = fine.reshape(-1, self.size, self.finer, self.size, self.finer).mean(axis=(2, 4)).reshape(len(fine), -1)
        views = np.reshape(self.fine.forward(list(fine.astype(np.float32))), (len(fine), *self.geometry.shape, 3))
        views = truth if self.task == "denoise" else views.mean(axis=3) / self.scale
        noise = random.normal(size=views.shape)
        if random.random() < 0.3:  # a scintillator spreads the noise
            noise = ndimage.gaussian_filter1d(noise, random.uniform(0.4, 0.8))
        sigma = log_uniform(random, 0.015, 0.3)
        return truth, (views + sigma * noise).reshape(len(fine), -1) @ self.matrix, sigma


class Taps(torch.autograd.Function):
    """[tap, position] from a flat line of pixels, in which each tap is one offset. The line is taken to repeat."""

    @staticmethod
    def forward(context, line, offsets):
        context.offsets = offsets
        reach = max(offsets)
        padded = torch.cat([line[-reach:], line, line[:reach]])
        return torch.stack([padded[reach + offset :][: len(line)] for offset in offsets])

    @staticmethod
    def backward(context, taps):
        return Spread.apply(taps, context.offsets), None


class Spread(torch.autograd.Function):
    """The transpose of `Taps`."""

    @staticmethod
    def forward(context, taps, offsets):
        context.offsets = offsets
        reach, length = max(offsets), taps.shape[1]
        padded = torch.zeros(length + 2 * reach)
        for offset, values in zip(offsets, taps, strict=True):
            padded[reach + offset :][:length] += values
        padded[reach : 2 * reach] += padded[-reach:]
        padded[length : length + reach] += padded[:reach]
        return padded[reach:-reach].clone()

    @staticmethod
    def backward(context, line):
        return Taps.apply(line, context.offsets), None


class Bank(torch.nn.Module):
    """The filters with their knees and cut-offs.

    Calling it gives the penalty's gradient, whose Lipschitz constant is 1.
    """

    def __init__(self, ndim, random):
        super().__init__()
        self.ndim = ndim
        self.raw = torch.nn.Parameter(torch.tensor(first_filters(ndim, random), dtype=torch.float32))
        self.log_knees = torch.nn.Parameter(torch.full((PAIRS,), np.log(0.002)))
        self.log_cutoffs = torch.nn.Parameter(torch.full((PAIRS,), np.log(0.04)))

    def filters(self):
        """With no mean, and scaled so that the whole bank has the norm 1."""
        axes = tuple(range(1, self.ndim + 1))
        filters = self.raw - self.raw.mean(axes, keepdim=True)
        power = torch.fft.rfftn(filters, (32,) * self.ndim, axes).abs().square().sum(0)
        return filters / power.max().sqrt()

    def forward(self, images, filters, strides=None):
        """`images` is [batch, z, pixel]. `strides` lead from a pixel to the next along each of the filters' axes."""
        size = round(images.shape[-1] ** 0.5)
        width = filters.shape[-1]
        taps = np.indices((width,) * self.ndim).reshape(self.ndim, -1) - width // 2
        offsets = (np.array(strides or (size, 1, size**2)[: self.ndim]) @ taps).tolist()
        weights = torch.cat([filters[::2], filters[1::2]]).flatten(1)
        pairs = (weights @ Taps.apply(images.flatten(), offsets)).unflatten(0, (2, PAIRS))
        squares = pairs.square().sum(0)
        knees, cutoffs = (torch.exp(-2 * each)[:, None] for each in (self.log_knees, self.log_cutoffs))
        pulled = pairs * (torch.rsqrt(squares * knees + 1) * (TAIL + (1 - TAIL) * torch.rsqrt(squares * cutoffs + 1)))
        return Spread.apply(weights.T @ pulled.flatten(0, 1), offsets).reshape(images.shape)


class ThreePlanes(torch.nn.Module):
    """A slice's bank, applied to a volume in each of its three planes."""

    def __init__(self, bank):
        super().__init__()
        self.bank = bank
        self.filters = bank.filters

    def forward(self, volumes, filters):
        size = round(volumes.shape[-1] ** 0.5)
        return sum(self.bank(volumes, filters, plane) for plane in ((size, 1), (size**2, 1), (size**2, size))) / 3


def first_filters(ndim, random):
    """Each pair starts as the first and the second difference along one direction, smoothed along the others."""
    width = SHAPES[ndim][0]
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


class Batch:
    """Some objects in one scanner, each with its present solution and its alpha."""

    def __init__(self, scanner, count, ndim, random):
        self.scanner = scanner
        measured = zip(*(scanner.measure(random, make_object(random, ndim)) for _ in range(count)), strict=True)
        self.truths, self.back_projections, sigmas = (
            torch.tensor(np.array(each), dtype=torch.float32) for each in measured
        )
        self.solutions = self.nearest_to_data(torch.zeros_like(self.truths), torch.tensor(10.0))
        self.log_alphas = torch.log((sigmas + 0.02) * 200)
        self.is_new = True

    def nearest_to_data(self, images, step):
        """The proximal map of step |A x - y|² / 2."""
        vectors, values = self.scanner.vectors, self.scanner.values
        pushed = images + step * self.back_projections
        return pushed - ((pushed @ vectors) * (step * values / (1 + step * values))) @ vectors.T

    def iterate(self, bank, images, log_alphas, steps):
        step = torch.exp(-log_alphas)[:, None, None]
        filters = bank.filters()
        ahead = images
        for _ in range(steps):
            descended = ahead - bank(ahead, filters) - NEGATIVE * ahead.clamp(max=0)
            previous, images = images, self.nearest_to_data(descended, step)
            ahead = images + MOMENTUM * (images - previous)
        return images

    def visit(self, bank):
        """Go on solving, and leave the gradient of the mean error in the bank. Returns that error in dB."""
        log_alphas = self.log_alphas.clone().requires_grad_()
        with torch.no_grad():
            images = self.iterate(bank, self.solutions, log_alphas, SETTLING_STEPS * (6 if self.is_new else 1))
        images = self.iterate(bank, images, log_alphas, DIFFERENTIATED_STEPS)
        errors = images.clamp(min=0) - self.truths
        # A volume's end slices border on the next volume.
        errors_db = 10 * torch.log10((errors[:, 2:-2] if errors.shape[1] > 1 else errors).square().mean((1, 2)) + 1e-5)
        errors_db.mean().backward()
        self.solutions = images.detach()
        self.log_alphas -= 0.4 * (log_alphas.grad * len(images)).clamp(-1, 1)
        self.is_new = False
        return float(errors_db.detach().mean())


def make_batches(count, ndim, random, task):
    scanners = [Scanner(ndim, *each, task) for each in SCANNERS]
    return [Batch(scanners[k % len(scanners)], SHAPES[ndim][3], ndim, random) for k in range(count)]


def train(ndim, seed, steps, task):
    random = np.random.default_rng(seed)
    bank = Bank(ndim, random)
    batches = make_batches(POOL_BATCHES, ndim, random, task)
    groups = [{"params": [bank.raw]}, {"params": [bank.log_knees, bank.log_cutoffs]}]
    optimizer = torch.optim.Adam(groups)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, [0.015, 0.03], total_steps=steps, pct_start=0.1)
    errors_db = []
    for step in range(steps):
        optimizer.zero_grad()
        errors_db.append(batches[step % POOL_BATCHES].visit(bank))
        torch.nn.utils.clip_grad_norm_(bank.parameters(), 10)
        optimizer.step()
        schedule.step()
        with torch.no_grad():
            bank.log_knees.clamp_(min=np.log(LEAST_KNEE))
            bank.log_cutoffs.clamp_(min=np.log(LEAST_CUTOFF))
        if (step + 1) % POOL_BATCHES == 0:
            print(f"step {step + 1}: {-np.mean(errors_db[-POOL_BATCHES:]):.2f} dB", flush=True)
    return bank


def save(bank, path, how):
    per_pair = torch.stack([bank.log_knees, bank.log_cutoffs], 1).exp().repeat_interleave(2, 0)
    table = torch.cat([per_pair, bank.filters().flatten(1)], 1).detach().numpy()
    header = f"From scripts/train_regularizer.py {how}\nOne filter a line, in pairs: its knee, cut-off and taps."
    np.savetxt(path, table, "%.5f", header=header)


def load(ndim):
    table = torch.tensor(np.loadtxt(WEIGHTS / f"learned_{ndim}d.txt"), dtype=torch.float32)
    bank = Bank(ndim, np.random.default_rng(0))
    bank.raw.data = table[:, 2:].reshape(bank.raw.shape)
    bank.log_knees.data, bank.log_cutoffs.data = table[::2, :2].log().T
    return bank


def compare_in_3d():
    """The saved banks on new volumes, each at its own best alphas."""
    for name, bank in {"a 3D bank": load(3), "the 2D bank in three planes": ThreePlanes(load(2))}.items():
        batches = make_batches(12, 3, np.random.default_rng(999), "ct")
        errors_db = [np.mean([batch.visit(bank) for batch in batches]) for _ in range(6)]
        print(f"{name}: {-errors_db[-1]:.2f} dB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("dimensions", choices=["2", "3", "compare"], help="`compare` tries both banks on volumes")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--steps", type=int, default=1536)
    parser.add_argument("--task", choices=["ct", "denoise"], default="ct")
    parser.add_argument("--out", type=Path, help="by default, the file in the package")
    asked = parser.parse_args()
    torch.set_num_threads(1)  # so that a seed always gives the same sums
    if asked.dimensions == "compare":
        compare_in_3d()
    else:
        trained = train(int(asked.dimensions), asked.seed, asked.steps, asked.task)
        how = f"{asked.dimensions} --seed {asked.seed} --steps {asked.steps} --task {asked.task}"
        save(trained, asked.out or WEIGHTS / f"learned_{asked.dimensions}d.txt", how)
