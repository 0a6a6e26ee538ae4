"""Which algorithm, with which options, runs on which function for each table."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import cro_asktell as cro
from benchmarks.papers import published
from benchmarks.papers.functions import DIMENSION, cumulative_squares, griewank
from benchmarks.papers.problems import CLASSIC, Problem, category, shifted_suite, transformed

Options = cro.RCCRO | cro.ACRO | cro.AdaptiveCollision | cro.HPCRO | cro.OCRO | cro.MCRO

# The CEC 2013 rule, which the ACRO and CRO/AC papers follow: a smaller error counts as zero.
NEGLIGIBLE = 1e-8
FEW_RUNS, MANY_RUNS = 3, 25


@dataclass(frozen=True)
class Cell:
    """One entry of a table: an algorithm on a function."""

    label: str
    problem: Problem
    options: Options
    direction: Literal["minimize", "maximize"] = "minimize"
    negligible: float = 0.0
    runs: int | None = None

    @property
    def key(self) -> str:
        return cell_key(self.label, self.problem.name)

    @property
    def default_runs(self) -> int:
        return self.runs or (FEW_RUNS if len(self.problem.bounds) == DIMENSION else MANY_RUNS)

    def error(self, value: float) -> float:
        """Distance from the minimum, or the share of the maximum that is missing.

        Without a known maximum it is the negated value, which still orders the results.
        """
        if self.direction == "minimize":
            error = value - self.problem.minimum
        elif self.problem.maximum is None:
            return -value
        else:
            error = (self.problem.maximum - value) / abs(self.problem.maximum)
        return error if error > self.negligible else 0.0


def cell_key(label: str, problem: str) -> str:
    return f"{label} on {problem}"


def rccro1_cell(name: str) -> Cell:
    problem = CLASSIC[name]
    options = cro.RCCRO.category(category(problem), energy_offset=max(0.0, -problem.minimum))
    wider_steps = {"f8": 300.0, "f11": 15.0}  # Footnote to Table III.
    if name in wider_steps:
        options = dataclasses.replace(options, step_size=wider_steps[name])
    # Few runs cannot settle f12 and f13, which lie near the line between agreeing and not.
    return Cell("RCCRO1", problem, options, runs=MANY_RUNS if name in ("f12", "f13") else None)


def _rccro_variant(label: str, name: str, **changes: Any) -> Cell:
    basic = rccro1_cell(name)
    runs = FEW_RUNS if name == "f15" else None  # Low in dimension, but with a budget of 250,000.
    return Cell(label, basic.problem, dataclasses.replace(basic.options, **changes), runs=runs)


def rccro_cells(name: str) -> list[Cell]:
    """RCCRO1 to RCCRO4. The plain label "RCCRO4" belongs to the maximization table."""
    return [
        rccro1_cell(name),
        _rccro_variant("RCCRO2", name, boundary="hybrid"),
        _rccro_variant("RCCRO3", name, synthesis="blx"),
        _rccro_variant("minimizing RCCRO4", name, step_size=None, step_decay=0.99),
    ]


def variance_cell(name: str) -> Cell:
    """RCCRO1 with its printed step read as a variance. A step of 1 is its own root, and needs no new runs."""
    basic = rccro1_cell(name)
    step = basic.options.step_size
    assert step is not None
    return basic if step == 1 else _rccro_variant("RCCRO1 with the step as a variance", name, step_size=math.sqrt(step))


def shifted_cell(label: str, name: str) -> Cell:
    canonical = cro.RCCRO.category(2, energy_offset=0.0)
    adaptive = cro.AdaptiveCollision(step_size=1.0, energy_offset=0.0)
    options: dict[str, Options] = {
        "ACRO/BP": cro.ACRO(energy_offset=0.0),
        "ACRO/HP": cro.ACRO(energy_offset=0.0, boundary="hybrid"),
        "ACRO/BB": cro.ACRO(energy_offset=0.0, synthesis="blx"),
        "CRO/BP": canonical,
        "CRO/D": dataclasses.replace(canonical, step_size=None, step_decay=0.99),
        "CRO/AC": adaptive,
        "CRO/AC/0.2": dataclasses.replace(adaptive, collision_rate=0.2),
        "CRO/AC/1step": dataclasses.replace(adaptive, second_step=False),
    }
    return Cell(label, shifted_suite()[name], options[label], negligible=NEGLIGIBLE)


def maximization_cell(label: str, name: str) -> Cell:
    problem = CLASSIC[name]
    # Table 2 of the maximization study. What it does not list is each algorithm's default.
    population, kinetic_energy, buffer = {1: (10, 1e3, 0.0), 2: (20, 1e6, 1e5), 3: (100, 1e3, 0.0)}[category(problem)]
    common: dict[str, Any] = {
        "population": population,
        "initial_kinetic_energy": kinetic_energy,
        "initial_buffer": buffer,
        "step_decay": 0.99,
        "energy_offset": None if problem.maximum is None else max(0.0, problem.maximum),
    }
    classes: dict[str, Callable[..., Options]] = {
        "RCCRO4": cro.RCCRO,
        "HP-CRO": cro.HPCRO,
        "OCRO": cro.OCRO,
        "MCRO": cro.MCRO,
    }
    return Cell(label, problem, classes[label](**common), "maximize", NEGLIGIBLE)


def first_population_cell(name: str) -> Cell:
    """A maximization that stops before its first reaction. Having no maximum, it records the negated value."""
    cell = maximization_cell("RCCRO4", name)
    problem = dataclasses.replace(cell.problem, budget=cell.options.population, maximum=None)
    return Cell("first population", problem, cell.options, "maximize", runs=MANY_RUNS)


def rccro_table() -> list[Cell]:
    return [cell for name in CLASSIC for cell in (*rccro_cells(name), variance_cell(name))]


def acro_table() -> list[Cell]:
    return [shifted_cell(label, name) for name in published.ACRO for label in published.ACRO_COLUMNS]


def adaptive_collision_table() -> list[Cell]:
    labels = (*published.ADAPTIVE_COLLISION_COLUMNS, "CRO/BP")
    return [shifted_cell(label, name) for name in published.ADAPTIVE_COLLISION for label in labels]


def maximization_table() -> list[Cell]:
    labels = published.MAXIMIZATION_COLUMNS
    contest = [maximization_cell(label, name) for name in CLASSIC for label in labels]
    return [*contest, *map(first_population_cell, CLASSIC)]


def _with_options(cell: Cell, **changes: Any) -> Cell:
    description = ", ".join(f"{option} {value}" for option, value in changes.items())
    options = dataclasses.replace(cell.options, **changes)
    return dataclasses.replace(cell, label=f"{cell.label} with {description}", options=options)


def _with_problem(cell: Cell, description: str, **changes: Any) -> Cell:
    problem = dataclasses.replace(cell.problem, **changes)
    return dataclasses.replace(cell, label=f"{cell.label} with {description}", problem=problem)


def probe_table() -> list[Cell]:
    """Rows that disagree, each with one thing changed that might explain it."""
    usual_griewank = transformed(griewank, 6, shifted=True, rotated=True)
    open_space = (cro.Normal(0, 58),) * DIMENSION  # It starts as spread out as the box does.
    return [
        _with_problem(rccro1_cell("f3"), "squares before the inner sum", function=cumulative_squares),
        *(_with_options(rccro1_cell(name), step_size=1) for name in ("f4", "f5", "f6")),
        _with_options(rccro1_cell("f14"), step_size=15),
        *(_with_options(rccro1_cell(name), population=10) for name in ("f16", "f17", "f18")),
        _with_problem(shifted_cell("CRO/AC", "rotated Griewank"), "the usual Griewank", function=usual_griewank),
        _with_problem(shifted_cell("CRO/AC", "Schwefel 2.26"), "no bounds", bounds=open_space),
    ]
