"""The figures that the papers print."""

import csv
from pathlib import Path

# RCCRO, Tables V to VII: mean and standard deviation of RCCRO1 over 100 runs.
RCCRO1 = {
    "f1": (6.427e-7, 2.099e-7),
    "f2": (2.196e-3, 4.341e-4),
    "f3": (2.966e-7, 1.146e-7),
    "f4": (9.318e-3, 3.657e-3),
    "f5": (27.06, 34.27),
    "f6": (0.0, 0.0),
    "f7": (5.405e-3, 2.985e-3),
    "f8": (-12570.0, 0.02317),
    "f9": (9.077e-4, 2.876e-4),
    "f10": (1.944e-3, 4.19e-4),
    "f11": (0.01117, 0.01622),
    "f12": (0.02074, 0.05485),
    "f13": (7.048e-7, 5.901e-7),
    "f14": (0.998, 1.197e-7),
    "f15": (5.555e-4, 8.944e-5),
    "f16": (-1.032, 4.843e-4),
    "f17": (0.3979, 8.525e-7),
    "f18": (3.001, 1.171e-3),
    "f19": (-3.863, 1.464e-3),
    "f20": (-3.319, 2.115e-3),
    "f21": (-10.11, 0.03505),
    "f22": (-10.35, 0.04838),
    "f23": (-10.48, 0.03885),
}

# RCCRO, section IV-D2: where each version is the best of the four. The paper prints no means for RCCRO2 to RCCRO4,
# only a chart, and names no winner on f6 and f14.
RCCRO_WINS = {
    "RCCRO1": ("f16", "f17", "f19", "f20"),
    "RCCRO2": ("f7", "f22"),
    "RCCRO3": ("f18", "f21", "f23"),
    "RCCRO4": ("f1", "f2", "f3", "f4", "f5", "f8", "f9", "f10", "f11", "f12", "f13", "f15"),
}

# ACRO, Table V: mean error over 51 runs.
ACRO_COLUMNS = ("ACRO/BP", "ACRO/HP", "ACRO/BB", "CRO/BP", "CRO/D")
ACRO = {
    "sphere": (0.0, 0.0, 0.0, 2.7374e-6, 2.9454e-5),
    "Schwefel 1.2": (0.0, 0.0, 0.0, 1.828e-5, 1.4972e-4),
    "rotated Schwefel 1.2": (1.9827e-6, 5.8651e-6, 1.4231e-6, 4.3676e-4, 0.1413),
    "Schwefel 2.21": (0.60942, 0.73579, 1.0329, 4.7625e-3, 0.012716),
    "rotated Schwefel 2.21": (4.8004, 7.1049, 6.1221, 58.131, 35.403),
    "Schwefel 2.22": (2.4722e-7, 2.1478e-7, 9.0862e-5, 5.2846e-4, 1.7779e-3),
    "rotated Schwefel 2.22": (84.892, 107.0, 87.758, 1.2944e7, 22.111),
    "Rosenbrock": (24.86, 29.761, 24.685, 84.063, 68.128),
    "rotated Rosenbrock": (22.388, 23.08, 22.836, 31.328, 30.114),
    "discus": (1.7196e-7, 0.37136, 4.2115e-6, 5.1422e-3, 0.19617),
    "Ackley": (0.084478, 0.092534, 0.078069, 11.503, 2.1326e-4),
    "rotated Ackley": (2.3127, 2.4233, 2.3163, 11.388, 3.047),
    "Schwefel 2.26": (292.81, 685.52, 239.39, 5823.1, 0.0),
    "rotated Schwefel 2.26": (4138.6, 3679.2, 3830.0, 5752.7, 867.44),
    "Rastrigin": (6.9226, 6.1607, 4.87, 421.71, 1.4585e-4),
    "rotated Rastrigin": (168.28, 196.85, 161.56, 435.66, 249.3),
    "Griewank": (3.0256e-3, 2.3141e-3, 1.5916e-3, 2.3064, 0.010624),
    "rotated Griewank": (5.8008e-4, 1.9328e-4, 2.9004e-4, 4.7648e-3, 9.1952e-3),
    "Levy": (0.0, 0.0, 0.0, 19.428, 1.8466e-8),
    "rotated Levy": (39.33, 43.081, 40.08, 37.536, 72.789),
    "penalized 1": (4.0374e-8, 3.4969e-6, 9.4729e-10, 2.611e-7, 1.5477e-6),
    "rotated penalized 1": (2.2444, 2.2262, 2.5946, 29.582, 1.9143),
    "penalized 2": (1.8949e-3, 1.7269e-5, 1.2809e-3, 16.633, 1.5812e-7),
    "rotated penalized 2": (3.5586, 3.5509, 3.4288, 2.1111, 3.1687),
}

# CRO/AC, Table III: mean error over 51 runs.
ADAPTIVE_COLLISION_COLUMNS = ("CRO/AC", "CRO/AC/0.2", "CRO/AC/1step")
ADAPTIVE_COLLISION = {
    "sphere": (4.2111e-7, 8.9465e-8, 3.8261e-7),
    "Schwefel 1.2": (8.0285e-6, 2.173e-6, 1.3225e-5),
    "Schwefel 2.22": (1.254e-4, 6.0034e-5, 1.9051e-4),
    "rotated Schwefel 2.22": (39.728, 23252.0, 94.01),
    "Ackley": (7.5571, 9.1927, 8.3137),
    "rotated Ackley": (7.8682, 9.45, 8.5155),
    "Schwefel 2.26": (0.0, 674.45, 6654.1),
    "rotated Schwefel 2.26": (0.0, 379.14, 6629.8),
    "Rastrigin": (134.0, 211.4, 198.89),
    "rotated Rastrigin": (143.83, 203.37, 216.31),
    "Griewank": (2.7991, 0.44066, 7.376),
    "rotated Griewank": (0.010817, 0.010379, 0.011223),
    "Levy": (2.8092, 6.3203, 6.6642),
    "rotated Levy": (5.2333, 19.807, 7.4475),
    "penalized 1": (5.7647e-8, 1.1126e-8, 9.2002e-8),
    "penalized 2": (7.4478, 12.715, 17.369),
}

# The maximization study, Tables 3 to 5: mean best value over 25 runs.
MAXIMIZATION_COLUMNS = ("RCCRO4", "HP-CRO", "OCRO", "MCRO")
MAXIMIZATION = {
    "f1": (1.28e7, 2.39e5, 1.3e5, 2.95e5),
    "f2": (180.0, 265.0, 179.0, 287.0),
    "f3": (1.28e5, 2.37e5, 1.25e5, 2.85e5),
    "f4": (99.8, 100.0, 99.6, 100.0),
    "f5": (6.82e8, 1.66e9, 6.65e8, 2.23e9),
    "f6": (1.26e5, 2.41e5, 1.24e5, 2.96e5),
    "f7": (444.0, 878.0, 377.0, 952.0),
    "f8": (2890.0, 9320.0, 2500.0, 5790.0),
    "f9": (696.0, 1130.0, 681.0, 910.0),
    "f10": (21.6, 22.1, 21.6, 22.0),
    "f11": (1220.0, 2250.0, 1160.0, 2650.0),
    "f12": (1.89e9, 5.17e9, 1.93e9, 6.45e9),
    "f13": (3.35e9, 9.21e9, 3.28e9, 1.05e10),
    "f14": (500.0, 500.0, 500.0, 500.0),
    "f15": (1.12e9, 1.74e14, 2.65e6, 2.69e15),
    "f16": (5280.0, 5810.0, 5020.0, 6460.0),
    "f17": (389.0, 488.0, 356.0, 505.0),
    "f18": (7.24e5, 9.98e5, 7e5, 1.02e6),
    "f19": (100.0, 100.0, 100.0, 100.0),
    "f20": (100.0, 100.0, 100.0, 100.0),
    "f21": (100.0, 99.9, 99.9, 100.0),
    "f22": (99.9, 99.9, 99.9, 99.9),
    "f23": (99.9, 99.9, 99.9, 99.9),
}

# Its Table 8: average Friedman ranks, in the same column order.
QUALITY_RANKS = (2.78, 2.22, 3.83, 1.17)
SPEED_RANKS = (3.20, 1.98, 3.13, 1.72)


def rccro_rivals() -> dict[str, list[float]]:
    """RCCRO, Tables V to VII: the means of the 11 algorithms that RCCRO1 is ranked against."""
    _, *rows = csv.reader(Path(__file__).with_name("rccro_rivals.csv").read_text().splitlines())
    return {name: [float(mean) for mean in means] for name, *means in rows}
