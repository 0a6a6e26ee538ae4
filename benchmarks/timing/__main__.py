"""The command that runs the timings."""

import warnings
from collections.abc import Callable

import click

from ..harness.timing import Ratio, ratio_table
from . import core, front_ends, report, serving

TIMINGS: dict[str, Callable[[], list[Ratio]]] = {
    "default": core.default,
    "fronts": core.several_objectives,
    "curves": core.learning_curves,
    "rules": core.rules_and_pools,
    "earlier": core.earlier_studies,
    "loop": front_ends.minimize_loop,
    "cli": front_ends.command_line,
    "serve": serving.serve,
    "optuna": front_ends.optuna_sampler,
    "nevergrad": front_ends.nevergrad_optimizer,
    "report": report.report,
}


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(TIMINGS)))
def main(names: tuple[str, ...]) -> None:
    """Run the named timings (all by default). The exit status is 1 if a ratio is above its limit."""
    exceeded = []
    for name in names or TIMINGS:
        click.echo(f"## {name}\n")
        with warnings.catch_warnings(action="ignore"):
            ratios = TIMINGS[name]()
        click.echo(f"{ratio_table(ratios)}\n")
        exceeded += [ratio.name for ratio in ratios if ratio.exceeds_limit]
    if exceeded:
        raise click.ClickException(f"These ratios are above their limits: {'; '.join(exceeded)}.")


if __name__ == "__main__":
    main()
