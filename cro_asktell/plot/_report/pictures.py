"""The pictures of ``plot``, one panel at a time so that they stay readable on a phone, as images within the page.

They are SVG with real text, which the browser sets in any script. As images, they can run and load nothing.
"""

import base64
import io
import threading
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

from ...analysis.effects import Slice
from ...analysis.model_check import CrossValidation
from ...space import Array
from .._effects import draw_slices, draw_validation
from .._parameters import Labels, panels_for
from .._results import draw_trade_off
from .._study import Snapshot
from .._style import BLUE, GREY, LARGEST, legend

# In inches: a picture for a phone or for half of the page, and one for the whole page.
NARROW, WIDE = 4.2, 8.6
# A part with more points than this is stored as pixels, so that the file does not grow with the study.
_MOST_SHAPES = 600
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "report", "agg.path.chunksize": 10_000, "axes.edgecolor": "#555555"}
# matplotlib's settings are global.
_drawing = threading.Lock()


class Picture(NamedTuple):
    """Data URLs. ``wide`` takes the place of ``narrow`` where there is room."""

    narrow: str
    wide: str | None = None


def image(draw: Callable[[Figure], None], width: float, height: float) -> str:
    with _drawing, matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        draw(figure := Figure((width, height), layout="constrained"))
        for axes in figure.axes:
            sizes = [(dots, max(np.shape(dots.get_offsets())[0], len(dots.get_paths()))) for dots in axes.collections]
            for part, size in (*sizes, *((line, np.size(line.get_xdata())) for line in axes.lines)):
                part.set_rasterized(part.get_rasterized() or size > _MOST_SHAPES)
        figure.savefig(content := io.BytesIO(), format="svg", dpi=160, metadata={"Date": None, "Creator": None})
    # Few readers have matplotlib's font. Verdana is as wide, so the layout holds.
    svg = content.getvalue().replace(b"'Bitstream Vera Sans'", b"'Verdana'")
    return f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"


def in_both_widths(draw: Callable[[Figure], None], height: float) -> Picture:
    return Picture(image(draw, NARROW, height), image(draw, WIDE, height))


def trade_off(across: Snapshot, up: Snapshot, *, alone: bool) -> Picture:
    def draw(figure: Figure) -> None:
        draw_trade_off(across, up, axes := figure.subplots())
        legend(figure, [axes])

    return in_both_widths(draw, 4.2) if alone else Picture(image(draw, NARROW, 3.8))


def effects(study: Snapshot, slices: dict[Any, dict[int, Slice]]) -> list[tuple[Any, Picture]]:
    """A picture for each parameter. They all show the same range of results, so that their slopes can be compared."""
    bands = [end for each in slices.values() for one in each.values() for end in (one.low, one.high)]
    results = np.concatenate([study.values, *bands])
    results = results[np.abs(results) <= LARGEST]
    return [(name, _effect(study, name, each, results)) for name, each in slices.items() if each]


def _effect(study: Snapshot, name: Any, slices: dict[int, Slice], in_view: Array) -> Picture:
    labels = Labels(study.space, [name], NARROW)

    def draw(figure: Figure) -> None:
        (axes,) = panels_for(study, 1, figure)
        axes.update_datalim([(1, in_view.min()), (1, in_view.max())], updatex=False)
        draw_slices(study, name, slices, labels, BLUE, axes)
        if study.recommended is None or study.recommended.id not in slices:
            axes.set_title(f"from trial {next(iter(slices))}, which uses this parameter", fontsize="small", color=GREY)
        labels.draw_key(figure)

    return Picture(image(draw, NARROW, 2.8 + labels.inches))


def model_check(study: Snapshot, check: CrossValidation) -> Picture:
    def draw(figure: Figure) -> None:
        draw_validation(study, check, GREY if check.grade == "bad" else BLUE, axes := figure.subplots())
        axes.set_title("")  # too long for a phone, and said beside the picture

    return Picture(image(draw, NARROW, 3.4))
