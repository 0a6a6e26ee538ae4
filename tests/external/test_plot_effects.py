"""The picture of modelled effects says what is true of a known function, and says when it knows nothing."""

import io
import math

import numpy as np
import pytest
from matplotlib.figure import Figure

import cro_asktell as cro
from cro_asktell.analysis.effects import SurrogateEffects

SPACE = {"idle": cro.Float(0, 1), "peak": cro.Float(0, 10), "base": cro.Choice(["weak", "strong"])}


def study_of(function, count, **settings):
    optimizer, rng = cro.Optimizer(SPACE, seed=0, **settings), np.random.default_rng(0)
    for number in range(count):
        params = {"idle": rng.random(), "peak": 10 * rng.random(), "base": ["weak", "strong"][number % 2]}
        optimizer.add(params, function(params))
    return optimizer


def known(params):
    return 80 - (params["peak"] - 7) ** 2 + 15 * (params["base"] == "strong")


def drawn(optimizer, **options):
    figure = cro.plot.effects(optimizer, figure=Figure(), **options)
    bars, held_out, *panels = figure.axes
    sizes = {label.get_text(): bar.get_width() for label, bar in zip(bars.get_yticklabels(), bars.patches, strict=True)}
    return figure, sizes, held_out, {axes.get_xlabel(): axes for axes in panels}


def curve(axes):
    return next(line for line in axes.lines if line.get_label().startswith("from the")).get_xydata()


@pytest.mark.slow
def test_the_effects_of_a_known_function():
    optimizer = study_of(
        lambda p: [p["idle"], known(p)], 24, objectives={"cost": cro.Objective(high=9), "yield": "maximize"}
    )
    figure, sizes, held_out, panels = drawn(optimizer)
    assert figure.get_suptitle().startswith("The model is good")
    assert list(sizes) == ["peak", "base", "idle"]
    assert sizes == pytest.approx({"peak": 0.8, "base": 0.2, "idle": 0}, abs=0.07)
    settings, predicted = curve(panels["peak"]).T
    assert settings[predicted.argmax()] == pytest.approx(7, abs=0.5)
    assert predicted[10] == pytest.approx(known(optimizer.best.params | {"peak": 5.0}), abs=1)
    measured = held_out.collections[1].get_offsets()[:, 0]
    assert sorted(measured) == sorted(trial.value for trial in optimizer.trials)
    assert list(drawn(optimizer, objective="cost", names=["peak", "idle"])[1]) == ["idle", "peak"]


def test_noise_is_called_no_good_even_if_every_point_is_repeated():
    rng = np.random.default_rng(1)
    optimizer = study_of(lambda params: rng.normal(), 20)
    for trial in optimizer.trials:
        optimizer.add(trial.params, trial.value)
    assert "The model is no good" in drawn(optimizer, names=["base"])[0].get_suptitle()


@pytest.mark.parametrize(("function", "count"), [(known, 5), (lambda params: 3.0, 10)])
def test_what_cannot_be_checked_says_so(function, count):
    assert "cannot be checked" in drawn(study_of(function, count), names=["base"])[0].get_suptitle()


def test_one_result_is_too_few():
    with pytest.raises(ValueError, match="at least two results"):
        cro.plot.effects(study_of(known, 1))


def test_a_mixture_is_varied_within_its_rules():
    optimizer = cro.Optimizer(dict.fromkeys("abc", (0, 1)), rules=["a + b + c == 1", "a <= 0.5"], seed=0)
    for trial in optimizer.ask_many(6):
        optimizer.tell(trial, trial.params["a"])
    settings, predicted = curve(drawn(optimizer, names=["a"])[3]["a"]).T
    assert settings[~np.isnan(predicted)] == pytest.approx(np.linspace(0, 0.5, 11))
    slices = SurrogateEffects(optimizer, "value", optimizer.trials, optimizer.best).slices("a").values()
    assert [sum(point.values()) for each in slices for point in each.points[:11]] == pytest.approx([1] * 66)


def test_no_band_runs_beyond_the_measured_results():
    optimizer = study_of(lambda params: min(100, 15 * params["peak"]), 12, direction="maximize")
    figure = drawn(optimizer, names=["peak"])[0]
    bands = [each for axes in figure.axes[1:] for each in axes.collections if each.get_label() != "held out"]
    assert 99 < max(path.vertices[:, 1].max() for each in bands for path in each.get_paths()) <= 100


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_every_kind_of_parameter_and_a_changed_space_can_be_drawn():
    space = {
        "kind": cro.Choice(["$a_$", None, "gone"]),
        "n": cro.Int(1, 900, log=True, when={"kind": [None]}),
        "t": cro.Levels([1, 10, 100], log=True),
        "size": cro.Levels(["s", "m"]),
        "shift": cro.Normal(0, 1),
    }
    optimizer = cro.Optimizer(space | {"old": (0, 1)}, seed=0)
    for trial in optimizer.ask_many(18):
        optimizer.tell(trial, [math.nan, -math.inf][trial.id] if trial.id < 2 else trial.params["shift"])
    changed = optimizer.with_space(space | {"kind": cro.Choice(["$a_$", None]), "new": (0, 1)})
    figure, sizes, _, panels = drawn(changed)
    figure.savefig(io.BytesIO(), format="png", dpi=20)
    assert next(iter(sizes)) == "shift" and len(panels) == 6
