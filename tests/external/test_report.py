"""The report says what is true of a study, in any state, and writing it loses nothing."""

import base64
import html
import math
import re
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from cli_support import COMMAND, limited, needs_limits, new_study, refuse, succeed
from test_any_state import KINDS, study_in

import cro_asktell as cro
from cro_asktell.analysis.model import ResultModel
from cro_asktell.analysis.pair_map import leading_pair, measured_map, modelled_map
from cro_asktell.plot._report import page, wording
from cro_asktell.study.view import StudyView

SPACE = {"idle": cro.Float(0, 1), "peak": cro.Float(0, 10), "base": cro.Choice(["weak", "strong"])}
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


class Report:
    def __init__(self, study, folder):
        cro.write_report(study, path := folder / "report.html")
        self.source = path.read_text(encoding="utf-8")
        self.sections = dict(re.findall(r'<section id="([\w-]+)"[^>]*>(.*?)</section>', self.source, re.DOTALL))

    def text(self, section):
        bare = re.sub(r"<style>.*?</style>|<[^>]*>", "", self.sections[section], flags=re.DOTALL)
        return " ".join(html.unescape(bare).split())

    def pictures(self, section):
        """The texts in each picture. Parsing shows that it is well-formed."""
        images = re.findall(r' src="data:image/svg\+xml;base64,([^"]*)"', self.sections[section])
        trees = (ElementTree.fromstring(base64.b64decode(image)) for image in images)
        return [["".join(text.itertext()) for text in tree.findall(".//{*}text")] for tree in trees]

    def rows(self, section):
        cells = (
            [html.unescape(re.sub("<[^>]*>", "", cell)) for cell in re.findall(r"<t[dh][^>]*>(.*?)</t[dh]>", row)]
            for row in re.findall(r"<tr.*?</tr>", self.sections[section], re.DOTALL)
        )
        titles = next(cells)
        return [dict(zip(titles, row, strict=True)) for row in cells]


def known(params):
    return 80 - (params["peak"] - 7) ** 2 + 15 * (params["base"] == "strong")


def study_of(function, count, space=SPACE, **settings):
    """Its points are random, whatever the search."""
    points = cro.Optimizer(space, seed=0, algorithm="rccro1", rules=settings.get("rules"))
    study, rng = cro.Optimizer(space, seed=0, **settings), np.random.default_rng(0)
    checked = StudyView(points).space
    for point in checked.geometry.canonical(checked.geometry.sample(rng, count)):
        study.add(params := checked.decode(point), function(params))
    return study


def told(results, **settings):
    study = cro.Optimizer({"x": cro.Int(0, 99)}, seed=0, **settings)
    for number, result in enumerate(results):
        study.add({"x": number}, result)
    return study


@pytest.mark.slow
def test_a_parameter_that_was_never_varied_is_pointed_out(tmp_path):
    study = study_of(known, 30).with_space(SPACE | {"<new>": cro.Float(0, 1)})
    assert "no trial has varied <new> yet" in Report(study, tmp_path).text("importances")


@pytest.mark.slow
def test_the_report_of_a_known_function(tmp_path):
    study = study_of(known, 30, objectives={"yield": "maximize"})
    study.add({"idle": 1.0, "peak": 7.0, "base": "strong"}, 95)
    study.save(tmp_path / "before.json")
    report = Report(study, tmp_path)
    assert list(report.sections) == ["answer", "progress", "importances", "effects", "map", "model-check", "trials"]
    answer = report.text("answer")
    assert "setting is idle = 1, peak = 7 and base = strong. In trial 30 it gave yield = 95." in answer
    assert f"Compared with the first trial, yield improved from {study.trials[0].value:.4g} to 95." in answer
    assert re.search("Little is left|More evaluations may|We cannot tell", answer)
    assert answer.count("at the upper end") == 1 and "1 at the upper end of its range" in answer
    assert re.findall(r"(\w+)(?:\d\d%|< 1%)", report.text("importances")) == ["peak", "base", "idle"]
    assert {"peak", "base", "strong"} <= set(report.pictures("map")[0]) and len(report.pictures("effects")) == 3
    assert "The model is good" in report.text("model-check")
    study.save(tmp_path / "after.json")
    assert (tmp_path / "after.json").read_bytes() == (tmp_path / "before.json").read_bytes()


def test_an_empty_study_shows_what_is_searched(tmp_path):
    space = {"kind": cro.Choice(["a", "b"]), "rate": cro.Float(0.001, 1, log=True, when={"kind": ["a"]})}
    report = Report(cro.Optimizer(space), tmp_path)
    assert list(report.sections) == ["answer"]
    assert "no trials yet" in report.text("answer") and "0.001 to 1, log scale; only if kind is a" in report.text(
        "answer"
    )


def test_a_running_study_with_failures_notes_and_times(tmp_path):
    study = cro.Optimizer({"x": (0, 1)}, budget=9, seed=0)
    trials = study.ask_many(6)
    for trial, reason in zip(trials, ["cracked", "boiled", "boiled"], strict=False):
        study.fail(trial, reason)
    study.tell(3, 2.5, notes={"operator": "Kim"}, cost=7)
    study.add({"x": 0.5}, 1.0, constraints=[1])
    report = Report(study, tmp_path)
    assert "setting so far" in report.text("answer") and "waits for the results of 2 trials" in report.text("answer")
    assert report.rows("failures") == [{"Reason": "boiled", "Trials": "1, 2"}, {"Reason": "cracked", "Trials": "0"}]
    rows = report.rows("trials")
    assert [row["state"] for row in rows] == ["failed"] * 3 + ["complete", "pending", "pending", "infeasible"]
    assert (rows[3]["value"], rows[3]["operator"], rows[3]["cost of the trial"]) == ("2.5", "Kim", "7")
    assert rows[3]["ended (UTC)"] == f"{study.trials[3].ended_at:%Y-%m-%d %H:%M:%S}"
    assert rows[6]["ended (UTC)"] == ""  # the study does not know when an added trial was run


@pytest.mark.parametrize(
    ("results", "settings", "expected"),
    [
        ([math.nan, 5, 3], {}, "the first trial with a result (trial 1), the result improved from 5 to 3."),
        ([3, 5], {}, "That is the first trial: the search has found nothing better."),
        ([1000.001, 1000.002], {"direction": "maximize"}, "improved from 1000.001 to 1000.002."),
        ([9, 6], {"objectives": {"pH": cro.Objective(target=7)}}, "pH improved from 9 to 6."),
        ([1, 6], {"objectives": {"pH": cro.Objective("minimize", low=5)}}, "was infeasible, pH got worse from 1 to 6."),
        ([1, 2], {"objectives": {"pH": cro.Objective("minimize", low=5)}}, "No trial meets every constraint."),
    ],
)
def test_the_comparison(tmp_path, results, settings, expected):
    assert expected in Report(told(results, **settings), tmp_path).text("answer")


def test_a_note_names_the_trial_to_compare_with(tmp_path):
    study = told([9, 1])
    study.add({"x": 50}, 4, notes={"baseline": "today's recipe"})
    assert "with today's recipe (trial 2), the result improved from 4 to 1" in Report(study, tmp_path).text("answer")


@pytest.mark.slow
@pytest.mark.parametrize(("peak", "verdict"), [(0.0, "more than noise would explain"), (6.9, "could be noise")])
def test_a_noisy_study_says_how_sure_it_is(tmp_path, peak, verdict):
    rng = np.random.default_rng(0)
    study = study_of(lambda params: known(params) + rng.normal(), 40, direction="maximize", noisy=True)
    study.add(start := {"idle": 0.5, "peak": peak, "base": "strong"}, known(start) - 1, notes={"baseline": "the start"})
    for result in (95.5, 94.5, 95.2):
        study.add({"idle": 0.5, "peak": 7.0, "base": "strong"}, result)
    answer = Report(study, tmp_path).text("answer")
    likely, margin = map(float, re.search(r"puts the result at ([\d.]+) ± ([\d.]+)", answer).groups())
    mean, deviation = study.predict(study.recommend().params)["value"]
    assert verdict in answer and (likely, margin) == pytest.approx((mean, 2 * deviation), abs=0.06)


@pytest.mark.slow
def test_nothing_is_concluded_from_noise(tmp_path):
    rng = np.random.default_rng(1)
    report = Report(study_of(lambda _: rng.normal(), 30), tmp_path)
    assert not {"importances", "map"} & set(report.sections)
    assert "no good" in report.text("model-check") and "cannot tell" in report.text("answer")
    assert "the measurements themselves" in report.text("effects")


@pytest.mark.slow
def test_the_front_has_ids_and_choices_a_heat_map(tmp_path):
    space = {"ligand": cro.Choice(["p", "q"]), "base": cro.Choice(["k", "cs"])}
    study = cro.Optimizer(space, objectives={"yield": "maximize", "cost": "minimize"})
    for ligand, base, *results in [("p", "k", 11.5, 100), ("p", "cs", 5.5, 900), ("q", "k", 52.5, 200)] * 2:
        study.add({"ligand": ligand, "base": base}, results)
    study.add({"ligand": "q", "base": "k"}, [71.5, 700])
    report = Report(study, tmp_path)
    assert [int(row["trial"]) for row in report.rows("front")] == [trial.id for trial in study.front]
    assert "6" in report.pictures("front")[0] and "1" not in report.pictures("front")[0]
    assert {text for text in report.pictures("map")[0] if text.endswith(".5")} == {"11.5", "5.5", "71.5"}


@pytest.mark.slow
def test_curves_and_earlier_studies(tmp_path):
    told([5, 2, 4]).save(tmp_path / "last week.json")
    study = cro.Optimizer({"x": cro.Int(0, 99)}, steps=3, learn_from=[tmp_path / "last week.json"], seed=0)
    for trial in study.ask_many(2):
        study.report(trial, 8.25, step=2)
    study.stop(0)
    study.tell(1, 3)
    report = Report(study, tmp_path)
    assert "stopped" in report.pictures("curves")[0]
    assert {"state": "stopped at step 2", "last report": "8.25"}.items() <= report.rows("trials")[0].items()
    assert re.search(r"last week.json It has 3 results.*best result was 2, with x = 1\.", report.text("earlier"))


@pytest.mark.slow
def test_users_text_stays_text_in_the_pictures(tmp_path):
    names = ["$a_$ & <b>", "反応温度", "a\\$b\x07"]
    space = {names[0]: (0, 1), names[1]: (0, 1), "kind": cro.Choice([names[2], "مذيب", "\ud800"])}
    report = Report(study_of(lambda p: p[names[0]] + p[names[1]], 12, space, objectives={"$x^$": "maximize"}), tmp_path)
    texts = {text for picture in report.pictures("effects") for text in picture}
    assert {*names[:2], "a\\$b\ufffd", "مذيب", "$x^$"} <= texts


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "kind"), list(enumerate(KINDS)))
def test_any_state_has_a_report(tmp_path, kind, seed):
    report = Report(study := study_in(kind, seed, most=30), tmp_path)
    assert ("nothing to recommend" in report.text("answer")) == (study.recommend() is None)
    assert not re.search(r"\b(None|nan)\b", report.text("answer"))


@pytest.mark.slow
@pytest.mark.parametrize("results", [[3.0] * 12, [-math.inf, 1e308, 1e299, -1e299, 0, 1], [0, 1e-9, 1, 5e-324]])
def test_awkward_results_have_a_report(tmp_path, results):
    values = iter(results)
    study = study_of(lambda _: next(values), len(results), {"a": (0, 1), "b": cro.Normal(1, 2, log=True)})
    assert f"In trial {study.best.id} it gave" in Report(study, tmp_path).text("answer")


@pytest.mark.slow
def test_a_changed_space_says_that_the_best_has_left_it(tmp_path):
    study = study_of(known, 24, direction="maximize")
    changed = study.with_space({"peak": cro.Float(0, 10), "base": cro.Choice(["weak", "new"]), "added": (0, 1)})
    report = Report(changed, tmp_path)
    assert "outside the space that is searched now" in report.text("answer") and "idle" in report.rows("trials")[0]


def test_a_table_that_is_too_large_keeps_the_best(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "_MOST_BYTES", 0)
    monkeypatch.setattr(page, "_LEAST_TABLE_BYTES", 3000)
    report = Report(told([1.0] * 40 + [math.nan] * 20 + [1.0] * 10), tmp_path)
    rows = report.rows("trials")
    assert 5 < len(rows) < 40 and {row["state"] for row in rows} == {"complete"}
    assert f"only the {len(rows)} best of 70 trials" in report.text("trials")


def test_results_that_arrive_meanwhile_change_no_section(tmp_path, monkeypatch):
    study, snapshot = told([5, 4]), page.Snapshot
    before = Report(study, tmp_path).sections

    def snapshot_and_go_on(optimizer):
        taken = snapshot(optimizer)
        for number in range(10, 30):
            study.add({"x": number}, -number)
        return taken

    monkeypatch.setattr(page, "Snapshot", snapshot_and_go_on)
    assert Report(study, tmp_path).sections == before and len(study.trials) == 22


def test_the_map_varies_two_parameters_that_can_be_varied():
    space = {"kind": cro.Choice(["a", "b"]), "n": cro.Int(1, 3, when={"kind": ["a"]}), "x": (0, 1), "y": (0, 1)}
    study = cro.Optimizer(space)
    with_n, without = study.add({"kind": "a", "n": 1, "x": 0, "y": 0}, 1), study.add({"kind": "b", "x": 0, "y": 0}, 1)
    checked = StudyView(study).space
    assert leading_pair(checked, ["kind", "n", "x", "y"], with_n) == ("x", "kind")
    assert leading_pair(checked, ["n", "y", "x", "kind"], without) == ("y", "x")
    table = measured_map(checked, ("n", "kind"), "value", cro.Objective("minimize"), study.trials)
    assert np.argwhere(~np.isnan(table.results)).tolist() == [[0, 0]]


@pytest.mark.slow
def test_the_map_of_a_mixture_keeps_its_rule():
    study = study_of(lambda p: p["a"] + 3 * p["c"], 25, dict.fromkeys("abc", (0, 1)), rules=["a + b + c == 1"])
    surface = modelled_map(ResultModel(study), ("a", "b"), study.best)
    a, b = np.meshgrid(surface.across, surface.up)
    assert np.isnan(surface.results[a + b > 1.01]).all()
    inside = (a > 0.15) & (b > 0.15) & (a + b < 0.85)
    assert surface.results[inside] == pytest.approx((a + 3 * (1 - a - b))[inside], abs=0.1)


def test_numbers_keep_the_digits_that_matter():
    assert [wording.number(each) for each in (0.123456789, 12345.678, 105.25, -0.0, 3e-7, math.inf)] == [
        *("0.1235", "12346", "105.25", "0", "3e-07", "inf")
    ]
    assert (wording.with_margin(86.9412, 1.54), wording.with_margin(12345.6, 234)) == ("86.9 ± 1.5", "12350 ± 230")


def test_the_command_writes_a_report_but_never_over_a_study(tmp_path):
    study, path = new_study(tmp_path), tmp_path / "report.html"
    path.write_text("an older page")
    assert succeed("summary", study, "-o", path).stderr == f"Wrote {path}.\n"
    assert "no trials yet" in path.read_text(encoding="utf-8")
    assert "holds a study" in refuse("summary", study, "-o", study)
    assert "must end in .html" in refuse("summary", study, "-o", tmp_path / "report.pdf")
    assert "folder for the report" in refuse("summary", study, "-o", tmp_path / "nowhere" / "report.html")
    disguised = study.rename(tmp_path / "study.html")
    assert "holds a study" in refuse("summary", disguised, "-o", disguised)
    with pytest.raises(TypeError, match="an Optimizer or a Result"):
        cro.write_report({}, path)


@needs_limits
def test_a_full_disk_leaves_the_older_report(tmp_path):
    study, path = new_study(tmp_path), tmp_path / "report.html"
    path.write_text("an older page")
    before = set(tmp_path.iterdir())
    words = [*COMMAND, "summary", study, "-o", path]
    done = subprocess.run(words, capture_output=True, text=True, **limited("RLIMIT_FSIZE", 2000))
    assert "the report was left as it was" in done.stderr
    assert (path.read_text(), set(tmp_path.iterdir())) == ("an older page", before)


@pytest.mark.parametrize("missing", ["jinja2", "matplotlib"])
def test_without_the_extra_there_is_a_table_but_no_report(tmp_path, missing):
    script = (
        f"import sys; sys.modules[{missing!r}] = None; import cro_asktell as cro; study = cro.Optimizer([(0, 1)]);"
        "print(study._repr_html_()); cro.write_report(study, sys.argv[1])"
    )
    done = subprocess.run([sys.executable, "-c", script, tmp_path / "report.html"], capture_output=True, text=True)
    assert done.stdout.startswith("<table") and done.stderr.endswith(f'{missing}: pip install "cro-asktell[plot]"\n')
    assert not list(tmp_path.iterdir())
