import io
import itertools
import math
import subprocess
import sys

import numpy as np
import pytest
from cli_support import new_study, refuse, succeed
from matplotlib.figure import Figure

import cro_asktell as cro

SPACE = {
    "rate": cro.Float(1e-4, 1, log=True),
    "$a_$": cro.Choice(["$x^$", None]),
    "n": cro.Int(1, 9, when={"$a_$": [None]}),
}


def study_of(results, **settings):
    optimizer = cro.Optimizer(SPACE, seed=0, algorithm="rccro1", **settings)
    for result in results:
        value, *constraints = result if isinstance(result, tuple) else (result,)
        optimizer.tell(optimizer.ask(), value, constraints=constraints)
    return optimizer


def marks(axes):
    """The points drawn under each label."""
    drawn = {line.get_label(): line.get_xydata().tolist() for line in axes.lines}
    return drawn | {dots.get_label(): dots.get_offsets().tolist() for dots in axes.collections}


def test_plot_is_an_attribute_that_costs_no_import():
    script = (
        "import sys, cro_asktell as cro, cro_asktell.plot; assert 'matplotlib' not in sys.modules;"
        "sys.modules['matplotlib'] = None; cro.plot.progress(cro.Optimizer([(0, 1)]))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stderr.endswith('pip install "cro-asktell[plot]"\n')


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_progress_marks_every_trial(direction, sign):
    optimizer = study_of([5 * sign, math.nan, (1 * sign, 0.5), 3 * sign, 4 * sign], direction=direction)
    drawn = marks(cro.plot.progress(optimizer, figure=Figure()).axes[0])
    assert drawn["trial"] == [[0, 5 * sign], [3, 3 * sign], [4, 4 * sign]]
    assert drawn["infeasible"] == [[2, sign]]
    assert [x for x, _ in drawn["failed"]] == [1]
    assert [sign * y for _, y in drawn["best so far"]] == [5, 5, 5, 3, 3]
    assert drawn["best"] == [[3, 3 * sign]]


@pytest.mark.parametrize("draw", [cro.plot.progress, cro.plot.effects])
def test_a_result_is_drawn_like_its_optimizer(draw):
    result = cro.minimize(lambda params: params["rate"], SPACE, budget=4, seed=0, algorithm="rccro1")
    drawn, expected = (list(map(marks, draw(each, figure=Figure()).axes)) for each in (result, result.optimizer))
    assert any(drawn) and repr(drawn) == repr(expected)
    with pytest.raises(TypeError, match="expected an Optimizer or a Result"):
        draw("study.json")


def test_each_parameter_has_its_own_scale():
    optimizer = study_of([10.0**-power for power in range(8)])
    rate, choice, n = cro.plot.parameters(optimizer, figure=Figure()).axes
    assert (rate.get_xscale(), n.get_xscale(), rate.get_yscale()) == ("log", "linear", "log")
    assert rate.get_xlim()[0] <= 1e-4 < 1 <= rate.get_xlim()[1]
    assert marks(n)["trial"] == [[t.params["n"], t.value] for t in optimizer.trials if "n" in t.params]
    assert [round(x) for x, _ in marks(choice)["trial"]] == [t.params["$a_$"] is None for t in optimizer.trials]
    assert [axes.get_xlabel() for axes in cro.plot.parameters(optimizer, names=["n"], figure=Figure()).axes] == ["n"]
    with pytest.raises(ValueError, match="names must list"):
        cro.plot.parameters(optimizer, names=["m"])


@pytest.mark.parametrize("results", [[0.012, 0.013, 0.4], [0, 0.02, 0.03, 0.9], [30, 40, 4000]])
def test_a_log_axis_has_a_label_near_the_points(results):
    (axes,) = cro.plot.progress(study_of(results), figure=Figure()).axes
    low, high = axes.get_ylim()
    ticks = [tick for tick in axes.get_yticks() if low <= tick <= high and tick > 0]
    assert axes.get_yscale() != "linear"
    assert all(min(abs(math.log(tick / result)) for tick in ticks) < math.log(2.3) for result in results if result)


@pytest.mark.slow
def test_of_many_parameters_the_overview_shows_those_that_matter():
    optimizer, rng = cro.Optimizer([(0, 1)] * 26), np.random.default_rng(0)
    for point in rng.random((60, 26)):
        optimizer.add(list(point), 5 * point[25] + 2 * point[24])
    _, *panels = cro.plot.overview(optimizer, figure=Figure()).axes
    assert len(panels) == 24 and [axes.get_xlabel() for axes in panels[:2]] == ["x25", "x24"]


@pytest.mark.filterwarnings("error:Glyph")
def test_a_name_gets_a_font_that_has_its_letters():
    name = (
        "\N{SCRIPT SMALL G} \N{MATHEMATICAL ITALIC SMALL X}"  # of the fonts that come with matplotlib, not the default
    )
    figure = cro.plot.parameters(cro.Optimizer({name: (0, 1)}), figure=Figure())
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    assert figure.axes[0].get_xlabel() == name


def test_long_names_are_given_whole_and_do_not_overlap():
    ligands = [f"{'C1=CC=CC=C1' * 3}P{number}" for number in range(12)]
    long_name = "temperature of the second heating step"
    space = {"ligand": cro.Choice(ligands), long_name: (0, 1), "base": cro.Choice(ligands[:4])}
    figure = cro.plot.parameters(cro.Optimizer(space), figure=Figure((9, 6), layout="constrained"))
    figure.draw_without_rendering()
    labels = figure.axes[0].get_xticklabels()
    boxes = [label.get_window_extent() for label in labels]
    assert all(left.x1 <= right.x0 for left, right in itertools.pairwise(boxes))
    assert labels[11].get_text().startswith("[12] C1=CC") and f"[12] {ligands[11]}" in figure.get_supxlabel()
    assert figure.axes[1].get_xlabel().replace("\n", " ") == long_name


def traded_off(results, **objectives):
    optimizer = cro.Optimizer({"x": (0, 1)}, seed=0, objectives=objectives)
    for values in results:
        optimizer.tell(optimizer.ask(), values)
    return optimizer


def test_the_front_is_marked_among_the_trials():
    results = [(10, 1), (50, 2), (90, 9), (40, 5), (99, 12), (math.nan, 1)]
    optimizer = traded_off(results, gain="maximize", cost=cro.Objective("minimize", high=10))
    (axes,) = cro.plot.front(optimizer, figure=Figure()).axes
    drawn = marks(axes)
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("gain (higher is better)", "cost (lower is better)")
    assert drawn["front"] == [[90, 9], [50, 2], [10, 1]]
    assert (drawn["most balanced"], drawn["infeasible"], drawn["bound"][0][1]) == ([[50, 2]], [[99, 12]], 10)
    with pytest.raises(ValueError, match="at least two objectives"):
        cro.plot.front(study_of([1]))


def test_four_objectives_give_a_panel_for_each_pair():
    optimizer = traded_off([(1, 2, 3, 4)], a="minimize", b="maximize", c=cro.Objective(target=7), d="minimize")
    pairs = [marks(axes)["front"] for axes in cro.plot.front(optimizer, figure=Figure()).axes]
    assert pairs == [[[1, 2]], [[1, 3]], [[2, 3]], [[1, 4]], [[2, 4]], [[3, 4]]]
    assert marks(cro.plot.parameters(optimizer, objective="c", figure=Figure()).axes[0])["trial"][0][1] == 3


def test_progress_with_several_objectives_is_the_hypervolume():
    results = [(0, 500), (math.nan, 0), (10, 500), (5, 250), (10, 0), (20, -1)]
    optimizer = traded_off(results, gain="maximize", cost=cro.Objective("minimize", low=0))
    drawn = marks(cro.plot.progress(optimizer, figure=Figure()).axes[0])
    ids, volumes = zip(*drawn["covered by the front so far"], strict=True)
    assert ids == (0, 2, 3, 4, 5)
    assert volumes == pytest.approx(np.array([0.01, 0.11, 0.41, 1.21, 1.21]) / 1.21)
    assert [x for x, _ in drawn["failed"]] == [1]


@pytest.mark.parametrize("results", [[], [(math.nan, 1)], [(-math.inf, 1), (1e308, 0)]])
def test_awkward_fronts_can_be_drawn(results):
    optimizer = traded_off(results, a="minimize", b="minimize")
    figure = cro.plot.progress(optimizer, figure=cro.plot.front(optimizer, figure=Figure()))
    figure.savefig(picture := io.BytesIO(), format="png", dpi=30)
    assert picture.getvalue().startswith(b"\x89PNG")


def test_the_reactor_is_drawn_from_the_history():
    optimizer = study_of(np.random.default_rng(0).random(40))
    energies, reactions, _ = cro.plot.reactor(optimizer, figure=Figure()).axes
    assert marks(energies)["kinetic"] == [[entry["results"], entry["kinetic"]] for entry in optimizer.history]
    assert {kind: marks(reactions)[kind][-1][1] for kind in optimizer.history[-1]["tried"]} == optimizer.history[-1][
        "tried"
    ]


@pytest.mark.filterwarnings("error::RuntimeWarning", "error:.*(layout|limits|scale):UserWarning")
@pytest.mark.parametrize("results", [[], [math.nan], [0, 1e-9, 1], [-math.inf, 1e308, 1e299, -1e299]])
def test_awkward_studies_can_be_drawn(results):
    figure = cro.plot.parameters(study_of(results), names=["$a_$"], figure=Figure())
    cro.plot.progress(study_of(results), figure=figure).savefig(picture := io.BytesIO(), format="png", dpi=30)
    assert picture.getvalue().startswith(b"\x89PNG")


def test_the_command_writes_a_picture(tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    study = new_study(tmp_path, asked=[{"x": 1.0}])
    succeed("tell", study, 0, 1)
    succeed("plot", study, "-o", tmp_path / "all.svg")
    picture = (tmp_path / "all.svg").read_text()
    assert "best so far" in picture and "kinetic" not in picture
    assert "picture format" in refuse("plot", study, "-o", study)
    disguised = study.rename(tmp_path / "study.png")
    assert "the study itself" in refuse("plot", disguised, "-o", disguised)
