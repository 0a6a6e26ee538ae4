"""The tables by name: the cells to run for each, and how to print it."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from benchmarks.papers import experiments, report
from benchmarks.papers.results import Results

PAGE = Path(__file__).parents[2] / "docs" / "papers.md"


class Table(NamedTuple):
    cells: Callable[[], list[experiments.Cell]]
    render: Callable[[Results], str]


TABLES = {
    "rccro": Table(experiments.rccro_table, report.rccro),
    "acro": Table(experiments.acro_table, report.acro),
    "cro-d": Table(experiments.acro_table, report.decay_baseline),
    "cro-ac": Table(experiments.adaptive_collision_table, report.adaptive_collision),
    "probes": Table(experiments.probe_table, report.probes),
    "maximization": Table(experiments.maximization_table, report.maximization),
}


def page_with(results: Results) -> str:
    renderers = {name: table.render for name, table in TABLES.items()}
    return report.fill_page(PAGE.read_text(encoding="utf-8"), renderers, results)
