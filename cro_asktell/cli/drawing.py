"""The commands that write pictures of a study, and its report."""

import os

import click

from .. import plot as pictures
from ..plot._report import write_report
from .messages import say
from .options import (
    reading,
    study_argument,
)

_PICTURE_ENDINGS = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".tif", ".tiff", ".webp")


@click.command()
@study_argument
@click.option(
    "-o", "--output", "path", required=True, metavar="FILE", help="Its ending sets the format: .png, .pdf, .svg"
)
@click.option(
    "--kind",
    type=click.Choice(["overview", "progress", "parameters", "effects", "front", "curves", "reactor"]),
    default="overview",
)
@click.option("--objective", metavar="NAME", help="The result that --kind parameters or effects shows.")
def plot(study: str, path: str, kind: str, objective: str | None) -> None:
    """Draw the progress, the parameters, their modelled effects, the front, or the curves."""
    if objective is not None and kind not in ("parameters", "effects"):
        raise click.UsageError("--objective needs --kind parameters or effects.")
    if not path.lower().endswith(_PICTURE_ENDINGS):
        raise ValueError(f"{path} must end in the name of a picture format: {', '.join(_PICTURE_ENDINGS)}")
    optimizer = reading(study)
    if os.path.exists(path) and os.path.samefile(path, study):
        raise ValueError(f"{path} is the study itself; give the picture another name")
    os.environ["MPLBACKEND"] = "agg"  # a file needs no display
    getattr(pictures, kind)(optimizer, **({} if objective is None else {"objective": objective})).savefig(path, dpi=120)
    say(f"Wrote {path}.")


@click.command()
@study_argument
@click.option("-o", "--output", "path", required=True, metavar="FILE", help="The page to write, such as report.html.")
def summary(study: str, path: str) -> None:
    """Write a report to send to others: one HTML page with the answer, the pictures and every trial."""
    write_report(reading(study), path)
    say(f"Wrote {path}.")
