"""The papers' test functions.

A full reproduction calls these hundreds of millions of times, so they keep numpy calls to a minimum, and the
low-dimensional ones use plain floats.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Function = Callable[[Vector], float]

DIMENSION = 30
_ONES = np.ones(DIMENSION)
_INDEX = np.arange(1.0, DIMENSION + 1)
_REVERSED_INDEX = _INDEX[::-1].copy()
_ROOT_INDEX = np.sqrt(_INDEX)
_PARTIAL_SUMS = np.tril(np.ones((DIMENSION, DIMENSION)))
_DISCUS_WEIGHTS = np.array([1e6] + [1.0] * (DIMENSION - 1))
# Arrays multiply faster than scalars, which numpy converts on every call.
_PI = math.pi * _ONES
_TWO_PI = 2 * _PI
_THREE_PI = 3 * _PI
_QUARTER = 0.25 * _ONES


def sphere(x: Vector) -> float:
    return float(x.dot(x))


def schwefel_2_22(x: Vector) -> float:
    sizes: list[float] = np.abs(x).tolist()
    return sum(sizes) + math.prod(sizes)


def schwefel_1_2(x: Vector) -> float:
    sums = _PARTIAL_SUMS.dot(x)
    return float(sums.dot(sums))


def cumulative_squares(x: Vector) -> float:
    """What the CRO/AC paper calls Schwefel 1.2: it squares before it sums, so it is separable."""
    return float(_REVERSED_INDEX.dot(x * x))


def schwefel_2_21(x: Vector) -> float:
    sizes = np.abs(x)
    return float(sizes[sizes.argmax()])


def rosenbrock(x: Vector) -> float:
    head = x[:-1]
    valley = x[1:] - head * head
    distance = head - 1.0
    return 100 * float(valley.dot(valley)) + float(distance.dot(distance))


def step(x: Vector) -> float:
    return sphere(np.floor(x + 0.5))


def quartic(x: Vector) -> float:
    """Without its noise, which belongs to a run's random stream."""
    squares = x * x
    return float(_INDEX.dot(squares * squares))


def discus(x: Vector) -> float:
    return float(_DISCUS_WEIGHTS.dot(x * x))


def schwefel_2_26(x: Vector) -> float:
    return -float(x.dot(np.sin(np.sqrt(np.abs(x)))))


def raised_schwefel_2_26(x: Vector) -> float:
    return 418.9829 * DIMENSION + schwefel_2_26(x)


def rastrigin(x: Vector) -> float:
    # 10 - 10 cos(2 pi x) is 20 sin(pi x)^2, which keeps its digits near the optimum.
    waves = np.sin(_PI * x)
    return float(x.dot(x)) + 20 * float(waves.dot(waves))


def ackley(x: Vector) -> float:
    radius = math.sqrt(float(x.dot(x)) / DIMENSION)
    waves = float(_ONES.dot(np.cos(_TWO_PI * x))) / DIMENSION
    return 20 - 20 * math.exp(-0.2 * radius) + math.e - math.exp(waves)


def griewank(x: Vector, periods: Vector = _ROOT_INDEX) -> float:
    waves: list[float] = np.cos(x / periods).tolist()
    return float(x.dot(x)) / 4000 - math.prod(waves) + 1


def wide_griewank(x: Vector) -> float:
    """Griewank as the CRO/AC paper prints it, with cos(x_i / i)."""
    return griewank(x, _INDEX)


def _chain(distances: Vector, waves: Vector, weight: float) -> float:
    """Sum of distance_i^2 (1 + weight * wave_(i+1)^2), and the last distance squared."""
    coupled = distances[:-1] * waves[1:]
    return float(distances.dot(distances)) + weight * float(coupled.dot(coupled))


def _penalty(x: Vector, limit: float) -> float:
    """Sum of u(x_i, limit, 100, 4)."""
    sizes = np.abs(x)
    if sizes[sizes.argmax()] <= limit:
        return 0.0
    excess = np.maximum(sizes - limit, 0.0)
    return 100 * sphere(excess * excess)


def levy(x: Vector) -> float:
    """Levy as the CRO/AC paper prints it, with no pi in the inner sine."""
    distances = _QUARTER * (x + _ONES)
    first, last = float(distances[0]), float(distances[-1])
    return (
        math.sin(math.pi * first) ** 2
        + _chain(distances, np.sin(distances + _ONES), 10)
        + (last * math.sin(2 * math.pi * last)) ** 2
    )


def penalized_f12(x: Vector) -> float:
    distances = _QUARTER * (x + _ONES)
    waves = np.sin(_PI * distances)
    inner = 10 * float(waves[0]) ** 2 + _chain(distances, waves, 10)
    return math.pi / DIMENSION * inner + _penalty(x, 10)


def penalized_f13(x: Vector) -> float:
    distances = x - _ONES
    waves = np.sin(_THREE_PI * x)
    last = float(distances[-1])
    ends = float(waves[0]) ** 2 + (last * math.sin(2 * math.pi * last)) ** 2
    return 0.1 * (ends + _chain(distances, waves, 1)) + _penalty(x, 5)


_FOXHOLE_GRID = (-32.0, -16.0, 0.0, 16.0, 32.0)


def foxholes(x: Vector) -> float:
    across, down = ([(value - hole) ** 6 for hole in _FOXHOLE_GRID] for value in x.tolist())
    total, number = 1 / 500, 0
    for row in down:
        for column in across:
            number += 1
            total += 1 / (number + row + column)
    return total**-1


_KOWALIK_A = (0.1957, 0.1947, 0.1735, 0.16, 0.0844, 0.0627, 0.0456, 0.0342, 0.0323, 0.0235, 0.0246)
_KOWALIK_INVERSE_B = (0.25, 0.5, 1, 2, 4, 6, 8, 10, 12, 14, 16)
_KOWALIK = tuple((a, 1 / c) for a, c in zip(_KOWALIK_A, _KOWALIK_INVERSE_B, strict=True))


def kowalik(x: Vector) -> float:
    x1, x2, x3, x4 = x.tolist()
    total = 0.0
    try:
        for a, b in _KOWALIK:
            residual = a - x1 * b * (b + x2) / (b * (b + x3) + x4)
            total += residual * residual
    except ZeroDivisionError:  # A maximizer can land exactly on a pole.
        return math.inf
    return total


def six_hump_camel(x: Vector) -> float:
    a, b = x.tolist()
    return float(4 * a**2 - 2.1 * a**4 + a**6 / 3 + a * b - 4 * b**2 + 4 * b**4)


def branin(x: Vector) -> float:
    a, b = x.tolist()
    valley = b - 5.1 / (4 * math.pi**2) * a * a + 5 / math.pi * a - 6
    return float(valley**2 + 10 * (1 - 1 / (8 * math.pi)) * math.cos(a) + 10)


def goldstein_price(x: Vector) -> float:
    a, b = x.tolist()
    first = 19 - 14 * a + 3 * a * a - 14 * b + 6 * a * b + 3 * b * b
    second = 18 - 32 * a + 12 * a * a + 48 * b - 36 * a * b + 27 * b * b
    return float((1 + (a + b + 1) ** 2 * first) * (30 + (2 * a - 3 * b) ** 2 * second))


def _hartman(widths: list[list[float]], centres: list[list[float]]) -> Function:
    roots = np.sqrt(widths)
    scaled_centres = (roots * np.array(centres)).tolist()
    wells = list(zip((1.0, 1.2, 3.0, 3.2), scaled_centres, strict=True))

    def hartman(x: Vector) -> float:
        total = 0.0
        for (depth, centre), scaled in zip(wells, (roots * x).tolist(), strict=True):
            total -= depth * math.exp(-(math.dist(scaled, centre) ** 2))
        return total

    return hartman


hartman_3 = _hartman(
    [[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]],
    [
        [0.3689, 0.1170, 0.2673],
        [0.4699, 0.4387, 0.7470],
        [0.1091, 0.8732, 0.5547],
        [0.03815, 0.5743, 0.8828],
    ],
)
hartman_6 = _hartman(
    [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ],
    [
        [0.1312, 0.1696, 0.5569, 0.0124, 0.8283, 0.5886],
        [0.2329, 0.4135, 0.8307, 0.3736, 0.1004, 0.9991],
        [0.2348, 0.1451, 0.3522, 0.2883, 0.3047, 0.6650],
        [0.4047, 0.8828, 0.8732, 0.5743, 0.1091, 0.0381],
    ],
)

_SHEKEL_WELLS = (
    ((4.0, 4.0, 4.0, 4.0), 0.1),
    ((1.0, 1.0, 1.0, 1.0), 0.2),
    ((8.0, 8.0, 8.0, 8.0), 0.2),
    ((6.0, 6.0, 6.0, 6.0), 0.4),
    ((3.0, 7.0, 3.0, 7.0), 0.4),
    ((2.0, 9.0, 2.0, 9.0), 0.6),
    ((5.0, 5.0, 3.0, 3.0), 0.3),
    ((8.0, 1.0, 8.0, 1.0), 0.7),
    ((6.0, 2.0, 6.0, 2.0), 0.5),
    ((7.0, 3.6, 7.0, 3.6), 0.5),
)


def shekel(count: int) -> Function:
    wells = _SHEKEL_WELLS[:count]

    def function(x: Vector) -> float:
        point = tuple(x.tolist())
        total = 0.0
        for centre, width in wells:
            distance = math.dist(point, centre)
            total -= 1 / (distance * distance + width)
        return total

    return function
