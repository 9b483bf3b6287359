"""The generated objects that the learned regularizer is trained on. None is a sample of the benchmarks."""

import numpy as np
from scipy import fft, ndimage
from scipy.spatial import cKDTree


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
        across = across + random.choice([0, 0.15]) * waves(random, image.shape, image.shape[-1] / 6)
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
    field = waves(random, shape, points.shape[-2] * pixel * log_uniform(random, 1.5, 8))
    levels = random.permutation([0, 1, random.random()])
    return levels[np.digitize(field, np.cumsum([random.uniform(-1.5, 0.8), random.uniform(0, 1)]))]


def hills(random, points, pixel):
    field = waves(random, points.shape[:-1], points.shape[-2] * pixel * log_uniform(random, 2.5, 10))
    return np.maximum(0, field + random.uniform(0, 3))


def grains(random, points, pixel):
    """A few small balls, or rods, of one to five pixels."""
    image = np.zeros(points.shape[:-1])
    for _ in range(random.integers(2, 14)):
        local = local_axes(random, points)
        across = local[..., :2] if random.random() < 0.5 else local
        image[np.linalg.norm(across, axis=-1) < pixel * log_uniform(random, 0.6, 2.5)] = random.uniform(0.5, 1)
    return image


def outline(random, points, pixel):
    """The sample's own shape: a disc or a box, with air around it."""
    turn = random.uniform(0, np.pi)
    across = (points[..., -2:] - 0.5) @ [[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]]
    radius = np.linalg.norm(across, axis=-1) / (0.5 - random.uniform(2, 0.15 / pixel) * pixel)
    if random.random() < 0.3:
        radius = np.maximum(radius, (np.abs(across) / random.uniform(0.15, 0.33, 2)).max(axis=-1))
    return radius


def make_object(random, ndim, size, n_slices, finer):
    """[z, y, x], with `finer` samples along each pixel in the plane."""
    shape = (size * finer,) * 2 if ndim == 2 else (n_slices * finer, size * finer, size * finer)
    points = np.stack(np.indices(shape), axis=-1) / shape[-1]
    pixel = 1 / size
    kind = random.choice([solids, sheets, cells, phases, hills], p=[0.55, 0.1, 0.12, 0.15, 0.08])
    image = kind(random, points, pixel).astype(float)
    if random.random() < 0.25:  # a slow drift of the density
        image *= 1 + random.uniform(0.03, 0.2) * waves(random, shape, finer * log_uniform(random, 5, 15))
    if random.random() < 0.2:  # texture
        image *= 1 + log_uniform(random, 0.02, 0.15) * waves(random, shape, finer * log_uniform(random, 0.7, 3))
    if random.random() < 0.25:  # metal
        image = log_uniform(random, 0.04, 0.4) * image + grains(random, points, pixel)
    radius = outline(random, points, pixel)
    image *= np.clip(1 - radius**2, 0, 1) ** 2 if kind is hills else radius < 1
    if random.random() < 0.3:
        image = ndimage.gaussian_filter(image, finer * random.uniform(0.3, 1.0))
    image = image[None] if ndim == 2 else image.reshape(n_slices, finer, *shape[1:]).mean(axis=1)
    if np.mean(image[len(image) // 2] > 0.02) < 0.01:
        return make_object(random, ndim, size, n_slices, finer)
    return np.maximum(image, 0).astype(np.float32)
