"""Samples of the kinds that laboratories scan, as attenuation per mm over a field of radius 1.

The last third of the kinds is kept out of all tuning, and the manual's figures are from those.
"""

import numpy as np


def _turned(x, y, random, most=0.1):
    """Off centre, at some angle."""
    (x0, y0), turn = random.uniform(-most, most, 2), random.uniform(0, np.pi)
    return (x - x0) * np.cos(turn) + (y - y0) * np.sin(turn), (y - y0) * np.cos(turn) - (x - x0) * np.sin(turn)


def _texture(x, y, z, random, waves):
    ways, phases = random.normal(size=(10, 3)) * waves / 1.5, random.uniform(0, 7, 10)
    return sum(np.sin(a * x + b * y + c * z + phase) for (a, b, c), phase in zip(ways, phases, strict=True)) / 2.2


def _grains(x, y, z, random, count, reach, radii):
    inside = np.zeros(np.broadcast(x, y, z).shape, bool)
    for _ in range(count):
        x0, y0, z0, radius = *random.uniform(-reach, reach, 3), random.uniform(*radii)
        inside |= (x - x0) ** 2 + (y - y0) ** 2 + (z - z0 * (np.ndim(z) > 0)) ** 2 < radius**2
    return inside


def board(x, y, z, random):
    u, v = _turned(x, y, random, 0.05)
    within = (np.abs(u) < 0.75) & (np.abs(z) < 0.7)
    copper = (np.abs(np.abs(v) - 0.05) < 0.007) & (np.sin(23 * u + 5 * z) > -0.3)
    chip = (np.abs(u - 0.2) < 0.2) & (np.abs(v - 0.11) < 0.05) & (np.abs(z) < 0.3)
    return within * (0.025 * (np.abs(v) < 0.045) + 0.2 * copper + 0.04 * chip)


def core(x, y, z, random):
    """A tall drill core with straight cracks."""
    u, v = _turned(x, y, random, 0.05)
    cracks = (np.abs(u - 0.1 - 0.2 * z) < 0.006) | (np.abs(0.6 * u + 0.8 * v + 0.2) < 0.005)
    return (np.hypot(u, v) < 0.75) * ~cracks * (0.04 + 0.02 * _grains(x, y, z, random, 14, 0.5, (0.02, 0.07)))


def battery(x, y, z, random):
    u, v = _turned(x, y, random, 0.02)
    radius, winding = np.hypot(u, v), np.hypot(u, v) / 0.09 - np.arctan2(v, u) / (2 * np.pi)
    roll = (radius > 0.12) & (radius < 0.68)
    return (np.abs(z) < 0.8) * (0.12 * (np.abs(radius - 0.72) < 0.015) + roll * (0.015 + 0.05 * (winding % 1 < 0.4)))


def gear(x, y, z, random):
    u, v = _turned(x, y, random, 0.03)
    radius, teeth = np.hypot(u, v), np.sin(random.integers(11, 20) * np.arctan2(v, u) + z) > 0
    keyway = (np.abs(v) < 0.05) & (u > 0) & (u < 0.3)
    return 0.05 * ((radius < 0.65 + 0.12 * teeth) & (radius > 0.2) & ~keyway & (np.abs(z) < 0.4))


def plate(x, y, z, random):
    u, v = _turned(x, y, random)
    return 0.05 * ((np.abs(u) < 0.7) & (np.abs(v) < 0.06) & (np.abs(z) < 0.6) & (np.hypot(u - 0.3, z - 0.2) > 0.1))


def lattice(x, y, z, random):
    struts = sum((each + 0.015) % 0.2 < 0.03 for each in (x + 0 * y + 0 * z, y, z + 0.1))
    return 0.06 * ((struts > 0) & (np.abs(x) < 0.62) & (np.abs(y) < 0.62) & (np.abs(z) < 0.62))


def wires(x, y, z, random):
    at, radii = random.uniform(-0.5, 0.5, (7, 2)), random.uniform(0.015, 0.04, 7)
    return 0.25 * (sum(np.hypot(x - x0 - 0.1 * y0 * z, y - y0) < r for (x0, y0), r in zip(at, radii, strict=True)) > 0)


def tube(x, y, z, random):
    """Centred on the axis, with grains inside."""
    radius, wall = np.hypot(x, y), random.uniform(0.02, 0.08)
    return 0.05 * (np.abs(radius - 0.7) < wall / 2) + 0.03 * _grains(x, y, z, random, 12, 0.38, (0.04, 0.12))


def rock(x, y, z, random):
    u, v = _turned(x, y, random, 0.05)
    texture = sum(_texture(x, y, z, random, waves) * waves**-0.3 for waves in (9, 21, 50))
    return ((u / 0.8) ** 2 + (v / 0.65) ** 2 + (z / 0.8) ** 2 < 1) * np.maximum(0.035 + 0.01 * texture, 0)


def tablet(x, y, z, random):
    """With a dense coat."""
    u, v = _turned(x, y, random, 0.05)
    radius = np.sqrt((u / 0.75) ** 2 + (v / 0.68) ** 2 + (z / 0.5) ** 2)
    return (radius < 1) * (0.03 + 0.012 * (radius > random.uniform(0.88, 0.95)))


def foam(x, y, z, random):
    """In a cup."""
    u, v = _turned(x, y, random, 0.05)
    cup = (np.abs(np.hypot(u, v) - 0.8) < 0.02) & (z > -0.7)
    return 0.02 * cup + 0.04 * ((np.hypot(u, v) < 0.7) & (np.abs(_texture(x, y, z, random, 16)) < 0.45) & (z < 0.6))


def seed(x, y, z, random):
    """Small, and far off centre."""
    radius = np.sqrt(((x - 0.45) / 0.25) ** 2 + ((y - random.uniform(-0.3, 0.3)) / 0.17) ** 2 + (z / 0.4) ** 2)
    return (radius < 1) * (0.05 - 0.03 * (np.abs(radius - 0.7) < 0.08))


def laminate(x, y, z, random):
    u, v = _turned(x, y, random)
    gap = (np.abs(v - 0.06) < 0.008) & (u + z > 0)
    return ((np.abs(u) < 0.6) & (np.abs(v) < 0.25) & (np.abs(z) < 0.7) & ~gap) * (0.025 + 0.025 * (v % 0.1 < 0.03))


def bone(x, y, z, random):
    u, v = _turned(x, y, random)
    radius = np.hypot(u / 0.7, v / 0.55) * (1 + 0.04 * _texture(x, y, z, random, 4) + 0.1 * z)
    return (radius < 1) * (0.012 + 0.04 * ((radius > 0.8) | (np.abs(_texture(x, y, z, random, 22)) < 0.25)))


def concrete(x, y, z, random):
    u, v = _turned(x, y, random, 0.04)
    stones, pores = (_grains(u, v, z, random, 25, 0.55, radii) for radii in ((0.04, 0.13), (0.01, 0.04)))
    return ((np.abs(u) < 0.58) & (np.abs(v) < 0.58) & (np.abs(z) < 0.58) & ~pores) * (0.035 + 0.012 * stones)


def cable(x, y, z, random):
    """Centred, with a screen and twisted conductors."""
    radius, first = np.hypot(x, y), random.uniform(0, 7)
    cores = sum(np.hypot(x - 0.28 * np.cos(first + k + z), y - 0.28 * np.sin(first + k + z)) < 0.08 for k in (0, 2, 4))
    return 0.012 * (radius < 0.7) + 0.06 * (np.abs(radius - 0.58) < 0.012) + 0.12 * cores


def screw(x, y, z, random):
    """On a holder of foam."""
    u, v = _turned(x, y, random, 0.25)
    thread = np.hypot(u, v) < 0.17 + 0.04 * np.sin(np.arctan2(v, u) + 25 * z)
    return np.maximum(0.14 * (thread & (np.abs(z) < 0.6)), 0.003 * ((np.abs(x) < 0.6) & (np.abs(y) < 0.5) & (z > -0.2)))


def wood(x, y, z, random):
    u, v = _turned(x, y, random, 0.05)
    rings = np.sin(45 * np.hypot(u - 0.3, v + 0.1 * z) + 0.5 * _texture(x, y, z, random, 4))
    return ((np.abs(u) < 0.62) & (np.abs(v) < 0.45)) * (0.022 + 0.008 * rings)


def tooth(x, y, z, random):
    """Enamel over dentine, with two canals, in a holder."""
    u, v = _turned(x, y, random)
    radius = np.hypot(u / 0.5, v / 0.42) * (1 + 0.06 * np.cos(4 * np.arctan2(v, u)) + 0.3 * z**2)
    canals = np.hypot(np.abs(u) - 0.15 - 0.1 * z, v) < 0.06
    return (radius < 1) * ~canals * (0.04 + 0.025 * (radius > 0.85)) + 0.008 * (np.abs(np.hypot(x, y) - 0.8) < 0.03)


def honeycomb(x, y, z, random):
    """Between two skins."""
    u, v = _turned(x, y, random, 0.05)
    cells = sum(np.cos(28 * (u * np.cos(turn) + v * np.sin(turn))) for turn in np.arange(3) * np.pi / 3)
    skins = np.abs(np.abs(v) - 0.4) < 0.02
    return ((np.abs(u) < 0.65) & (np.abs(z) < 0.5)) * np.maximum(
        0.05 * skins, 0.04 * ((np.abs(v) < 0.4) & (cells < -0.8))
    )


def spring(x, y, z, random):
    u, v = _turned(x, y, random, 0.15)
    coils = np.hypot(np.hypot(u, v) - 0.45, 0.3 * ((z / 0.3 - np.arctan2(v, u) / (2 * np.pi) + 0.5) % 1 - 0.5))
    return 0.1 * ((coils < 0.07) & (np.abs(z) < 0.7))


def fibres(x, y, z, random):
    """A bundle in resin."""
    u, v = _turned(x, y, random)
    at = random.uniform(-0.4, 0.4, (60, 2))
    strands = sum(np.hypot(u - x0 - 0.05 * z, v - y0) < 0.025 for x0, y0 in at) > 0
    return (np.abs(u) ** 4 + np.abs(v) ** 4 < 0.55**4) * (0.015 + 0.04 * strands)


def casting(x, y, z, random):
    """An angle bracket with a bore and pores."""
    u, v = _turned(x, y, random, 0.05)
    body = (np.maximum(np.abs(u), np.abs(v)) < 0.55) & ((u < -0.15) | (v < -0.25)) & (np.abs(z) < 0.6)
    return 0.06 * (body & (np.hypot(u + 0.35, v - 0.25) > 0.1) & ~_grains(u, v, z, random, 30, 0.5, (0.01, 0.04)))


def snail(x, y, z, random):
    u, v = _turned(x, y, random)
    radius = np.sqrt(u**2 + v**2 + z**2) + 1e-3
    return 0.07 * ((radius < 0.72) & ((np.log(radius) / 0.55 - np.arctan2(v, u) / (2 * np.pi)) % 1 < 0.15))


def sand(x, y, z, random):
    """Wet, in a capillary."""
    u, v = _turned(x, y, random, 0.08)
    radius = np.hypot(u + 0.03 * z, v)
    return 0.035 * (np.abs(radius - 0.6) < 0.04) + (radius < 0.56) * (
        0.015 + 0.03 * (_texture(x, y, z, random, 30) > 0)
    )


def connector(x, y, z, random):
    """Two rows of pins in a housing."""
    u, v = _turned(x, y, random)
    housing = (np.abs(u) < 0.7) & (np.abs(v) < 0.3) & ((np.abs(u) > 0.62) | (np.abs(v) > 0.22) | (z < 0.1))
    pins = (np.abs(u) < 0.55) & (np.abs(u % 0.2 - 0.1) < 0.02) & (np.abs(np.abs(v) - 0.1) < 0.02)
    return np.maximum(0.015 * housing, 0.18 * pins) * (np.abs(z) < 0.6)


def fruit(x, y, z, random):
    u, v = _turned(x, y, random, 0.06)
    radius, walls = (
        np.sqrt(u**2 + (v / 0.93) ** 2 + z**2),
        np.abs(np.sin(4.5 * np.arctan2(v, u))) * np.hypot(u, v) < 0.04,
    )
    flesh = 0.022 - 0.012 * (walls | (radius > 0.68))
    return (radius < 0.78) * (flesh + 0.01 * _grains(u, v, z, random, 5, 0.3, (0.03, 0.06)))


def crate(x, y, z, random):
    """Thin straight walls at right angles."""
    u, v = _turned(x, y, random, 0.04)
    spacing, wall = random.uniform(0.14, 0.3), random.uniform(0.008, 0.025)
    return 0.12 * (((u % spacing < wall) | (v % spacing < wall)) & (np.maximum(np.abs(u), np.abs(v)) < 0.6))


def fins(x, y, z, random):
    """A heat sink."""
    u, v = _turned(x, y, random, 0.04)
    blades = (u % random.uniform(0.1, 0.2) < random.uniform(0.01, 0.03)) & (np.abs(v) < 0.45)
    return 0.08 * ((np.abs(u) < 0.65) & (blades | (np.abs(v + 0.45) < 0.03)))


def truss(x, y, z, random):
    """Thin straight walls that make triangles."""
    u, v = _turned(x, y, random, 0.04)
    spacing, wall = random.uniform(0.2, 0.35), random.uniform(0.008, 0.02)
    walls = sum((u * np.cos(turn) + v * np.sin(turn)) % spacing < wall for turn in np.arange(3) * np.pi / 3)
    return 0.1 * ((walls > 0) & (np.hypot(u, v) < 0.78))


def extrusion(x, y, z, random):
    """A hollow box with two webs."""
    u, v = _turned(x, y, random, 0.06)
    wall = random.uniform(0.005, 0.015)
    rim = np.abs(np.maximum(np.abs(u) - 0.62, np.abs(v) - 0.42)) < wall
    webs = (np.abs(np.abs(u) - random.uniform(0.1, 0.35)) < wall) & (np.abs(v) < 0.42)
    return 0.14 * (rim | webs)


def shards(x, y, z, random):
    """Flat flakes that lie in all directions."""
    flakes = np.zeros(np.broadcast(x, y, z).shape, bool)
    for _ in range(9):
        u, v = _turned(x, y, random, 0.35)
        flakes |= (np.abs(u) < 0.35) & (np.abs(v) < random.uniform(0.005, 0.012))
    return 0.15 * flakes


def pumice(x, y, z, random):
    u, v = _turned(x, y, random, 0.06)
    outline = np.hypot(u / 0.72, v / 0.6) * (1 + 0.08 * _texture(x, y, z, random, 5)) < 1
    return 0.045 * (outline & ~_grains(u, v, z, random, 70, 0.7, (0.02, 0.08)))


def nut(x, y, z, random):
    """A hexagon with a bore."""
    u, v = _turned(x, y, random, 0.12)
    flats = np.max([np.abs(u * np.cos(turn) + v * np.sin(turn)) for turn in np.arange(3) * np.pi / 3], axis=0)
    return 0.05 * ((flats < 0.6) & (np.hypot(u, v) > 0.32))


def roots(x, y, z, random):
    """In a pot of soil."""
    u, v = _turned(x, y, random, 0.05)
    soil = (np.hypot(u, v) < 0.72) * (0.03 + 0.005 * _texture(x, y, z, random, 40))
    return soil * ~_grains(u, v, z, random, 12, 0.45, (0.015, 0.05)) + 0.015 * (np.abs(np.hypot(u, v) - 0.75) < 0.03)


TUNING = (
    board,
    core,
    battery,
    gear,
    plate,
    lattice,
    wires,
    tube,
    rock,
    tablet,
    foam,
    seed,
    laminate,
    bone,
    concrete,
    cable,
    screw,
    wood,
)
HELD_OUT = tooth, honeycomb, spring, fibres, casting, snail, sand, connector, fruit


TUNING_WALLS = crate, fins
HELD_OUT_WALLS = truss, extrusion, shards
HELD_OUT_SOLIDS = pumice, nut, roots
