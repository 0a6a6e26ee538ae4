"""Win rates as a table, and convergence as a picture."""

from pathlib import Path
from typing import Any

import numpy as np

from .runs import CHECKPOINTS, curves
from .solvers import OURS
from .suites import Suite

PLOTTED = ("models25", "models50", "tables", "bbob5")


def win_rates(ours: Any, theirs: Any, paired: bool) -> Any:
    """For each family, the chance that our run ends better than theirs. A tie counts half."""
    if paired:
        count = min(ours.shape[1], theirs.shape[1])
        ours, theirs = ours[:, :count, None], theirs[:, :count, None]
    else:
        ours, theirs = ours[:, :, None], theirs[:, None, :]
    return ((ours < theirs) + 0.5 * (ours == theirs)).mean(axis=(1, 2))


def table(folder: Path, suites: dict[str, Suite]) -> str:
    lines = ["| Problems | Evaluations | Ours | Against | Win rate | On half | Loses on |", "|---" * 7 + "|"]
    for name, suite in suites.items():
        for solver, rival in suite.matches:
            ours, theirs = curves(folder, name, suite, solver), curves(folder, name, suite, rival)
            if reasons := [side for side in (ours, theirs) if isinstance(side, str)]:
                figures = f"left out, {reasons[0]} | |"
            else:
                rates = win_rates(ours[..., -1], theirs[..., -1], suite.paired)
                half = win_rates(ours[..., CHECKPOINTS // 2 - 1], theirs[..., -1], suite.paired).mean()
                losses = ", ".join(family for family, rate in zip(suite.families, rates, strict=True) if rate < 0.4)
                error = rates.std(ddof=1) / np.sqrt(len(rates))
                # Under noise only the final recommendation is judged.
                on_half = "" if name == "noise" else f"{half:.2f}"
                figures = f"{rates.mean():.2f} ± {error:.2f} | {on_half} | {'' if rival in OURS else losses}"
            lines.append(f"| {suite.title} | {suite.budget:,} | {solver} | {rival} | {figures} |")
    return "\n".join(lines)


def plot(folder: Path, suites: dict[str, Suite], path: Path) -> None:
    from matplotlib.figure import Figure

    figure, colours = Figure(figsize=(10, 7), layout="constrained"), {"default": "black"}
    for axes, name in zip(figure.subplots(2, 2).flat, PLOTTED, strict=True):
        suite = suites[name]
        for solver in ["default", *(rival for ours, rival in suite.matches if ours == "default")]:
            if not isinstance(errors := curves(folder, name, suite, solver), str):
                evaluations = suite.budget * np.arange(1, CHECKPOINTS + 1) / CHECKPOINTS
                colour = colours.setdefault(solver, f"C{len(colours) - 1}")
                axes.semilogy(evaluations, np.exp(np.log(errors).mean(axis=(0, 1))), label=solver, color=colour)
        measure = "place in the table" if name == "tables" else "error"
        axes.set(title=suite.title, xlabel="evaluations", ylabel=f"{measure} (geometric mean)")
        axes.legend(frameon=False)
    figure.savefig(path, dpi=80)
