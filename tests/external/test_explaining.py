"""``ask --explain`` gives true reasons in a sheet that can be told as it is, and ``status`` gives the outlook."""

import csv
import io
import math

import numpy as np
import openpyxl
import pytest
from cli_support import objects, refuse_sheet, rows, succeed, tell_sheet, trials

import cro_asktell as cro
from cro_asktell.analysis.explanation import Prediction, explain
from cro_asktell.surrogates import OverallModel

SPACE = {"heat": cro.Float(0, 100), "time": cro.Float(0, 10), "salt": cro.Float(0, 1), "base": cro.Choice(list("PQR"))}
BEST = {"heat": 45.0, "time": 4.5, "salt": 0.2, "base": "P"}


def measure(params):
    return params["heat"] + params["time"] - 30 * (params["base"] != "P")


def campaign(count=30, function=measure, **settings):
    """Trial 0 is the best. The others are cooler and quicker, and none has the base R."""
    optimizer = cro.Optimizer(SPACE, seed=0, **{"objectives": {"yield": "maximize"}} | settings)
    optimizer.add(BEST, function(BEST))
    for row, (heat, time, salt) in enumerate(np.random.default_rng(0).uniform(0, 0.4, (count, 3)).tolist()):
        params = {"heat": 100 * heat, "time": 10 * time, "salt": salt, "base": "PQ"[row % 2]}
        optimizer.add(params, function(params))
    return optimizer


@pytest.fixture
def study(tmp_path):
    campaign().save(tmp_path / "study.json")
    return tmp_path / "study.json"


def why(optimizer, **changes):
    return explain(optimizer, [optimizer.add(BEST | changes)])[0].why


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({}, "repeats the best, to check it"),
        ({"heat": 50.0}, "fine-tunes the best, and is predicted to beat the best"),
        ({"heat": 37.0}, "fine-tunes the best"),
        ({"heat": 70.0}, "varies the best in heat, and is predicted to beat the best"),
        ({"heat": 44.0, "base": "Q"}, "varies the best mainly in base"),
        ({"heat": 10.0, "time": 1.0, "base": "Q"}, "looks near trial "),
        ({"heat": 1.0, "time": 1.0, "base": "R"}, "tries base = R for the first time"),
        ({"heat": 1.0, "time": 9.0, "salt": 0.9}, "tries an unknown region"),
    ],
)
def test_the_reason_says_how_a_trial_stands_to_the_record(changes, reason):
    found = why(campaign(), **changes)
    assert found == reason or (reason.endswith(" ") and found.startswith(reason))


def test_reasons_that_name_another_trial():
    optimizer = campaign()
    other = optimizer.trial(2).params
    assert why(optimizer, **other) == "repeats trial 2, to check it"
    assert why(optimizer, **other | {"salt": 1.0, "base": "Q"}).startswith("varies trial 2 in salt")
    optimizer.fail(failed := optimizer.add({"heat": 1.0, "time": 9.0, "salt": 0.9, "base": "Q"}))
    assert why(optimizer, **failed.params | {"heat": 3.0}).startswith(f"looks near the failed trial {failed.id}")
    optimizer.enqueue({"heat": 5.0})
    assert explain(optimizer, [optimizer.ask()])[0].why == "tries a setting that you enqueued"


def test_a_gain_that_would_break_a_bound_is_not_promised():
    goals = {"yield": "maximize", "wear": cro.Objective(high=46)}
    optimizer = campaign(function=lambda params: [measure(params), params["heat"]], objectives=goals)
    assert why(optimizer, heat=53.0) == "fine-tunes the best"
    assert why(optimizer, time=5.4).endswith("beat the best")


def test_with_several_objectives_it_speaks_of_the_front():
    goals = {"yield": "maximize", "wear": "minimize"}
    optimizer = campaign(function=lambda params: [measure(params), params["heat"]], objectives=goals)
    assert why(optimizer, heat=52.0) == "fine-tunes trial 0 of the front, and is predicted to improve the front"


def test_an_earlier_study_is_named_where_a_trial_follows_it(study):
    optimizer = cro.Optimizer(SPACE, objectives={"yield": "maximize"}, learn_from=[study])
    assert why(optimizer) == "tries a setting like one of the best in study.json"
    assert why(optimizer, heat=99.0) == "tries an unknown region"


def test_a_model_that_is_no_good_promises_nothing_and_is_warned_of(tmp_path):
    optimizer = campaign(function=lambda params: math.sin(1e6 * params["heat"]))
    optimizer.save(tmp_path / "study.json")
    result = succeed("ask", tmp_path / "study.json", "-n", 6, "--explain")
    assert "do not rely on the predictions: the model is no good" in result.stderr
    assert not any("beat" in each["why"] for each in objects(result))


def test_json_has_the_predictions_and_the_same_trials(study):
    optimizer = cro.Optimizer.load(study)
    result = succeed("ask", study, "-n", 3, "--explain")
    for shown, trial in zip(objects(result), optimizer.ask_many(3), strict=True):
        mean, std = optimizer.predict(trial.params)["yield"]
        assert (shown["id"], shown["params"]) == (trial.id, trial.params) and shown["why"]
        assert shown["predicted"] == {"yield": pytest.approx({"mean": mean, "std": std}, rel=1e-3)}
    assert result.stderr == "" and objects(succeed("ask", study))[0]["params"] == optimizer.ask().params


@pytest.mark.parametrize("algorithm", ["catalytic", "rccro1"])
def test_before_any_result_nothing_is_predicted(tmp_path, algorithm):
    cro.Optimizer([(0, 1)] * 2, algorithm=algorithm).save(path := tmp_path / "study.json")
    (shown,) = objects(succeed("ask", path, "--explain"))
    assert (shown["predicted"], shown["why"]) == ({"value": None}, "tries an unknown region")
    assert rows(succeed("ask", path, "--explain", "--format", "csv"))[0]["explain.predicted.value"] == ""


def test_a_sheet_shows_a_prediction_to_the_digits_of_its_spread():
    assert Prediction(81.23456, 0.4567).rounded() == (81.23, 0.46)
    assert Prediction(81234.5, 456.7).rounded() == (81230, 460)


def as_csv(table):
    writer = csv.DictWriter(text := io.StringIO(), table[0])
    writer.writeheader()
    writer.writerows(table)
    return text.getvalue()


def test_a_csv_sheet_is_told_as_it_is(study):
    table = rows(succeed("ask", study, "-n", 3, "--explain", "--format", "csv"))
    assert list(table[0])[-4:] == ["yield", "explain.predicted.yield", "explain.spread.yield", "explain.why"]
    assert all(float(row["explain.spread.yield"]) > 0 and row["explain.why"] for row in table)
    table[0]["yield"], table[1]["yield"] = 7, 8
    assert "Warning" not in tell_sheet(study, as_csv(table))
    assert [(each.value, each.notes, each.reason) for each in trials(study)[-3:]] == [
        (value, {}, None) for value in (7, 8, None)
    ]


def test_a_prediction_is_not_offered_in_place_of_a_missing_result(study):
    table = rows(succeed("ask", study, "--explain", "--format", "csv"))
    del table[0]["yield"], table[0]["explain.spread.yield"]
    assert "--column HEADER=yield" in refuse_sheet(study, as_csv(table))


def test_a_workbook_is_told_as_it_is(study):
    succeed("ask", study, "-n", 2, "--explain", "-o", path := study.with_name("plate.xlsx"))
    book = openpyxl.load_workbook(path)
    header, *body = book.active.iter_rows()
    assert [cell.value for cell in header[5:7]] == ["yield", "explain.predicted.yield"]
    for row in body:
        assert [cell.data_type for cell in row[6:]] == ["n", "n", "s"] and row[6].fill != row[5].fill
        row[5].value = 7
    book.save(path)
    assert succeed("tell", study, "--csv", path).stderr.strip() == "2 rows: 2 recorded."
    assert [(each.value, each.notes) for each in trials(study)[-2:]] == [(7, {})] * 2


def test_the_users_own_names_and_notes_are_not_taken_for_an_explanation(tmp_path):
    optimizer = cro.Optimizer({"explain.why": (0, 1)}, seed=0)
    optimizer.add({"explain.why": 0.5}, 1, notes={"explain.this": "mine"})
    optimizer.save(path := tmp_path / "study.json")
    table = rows(succeed("ask", path, "--explain", "--format", "csv"))
    assert list(table[0])[-1] == "explain.explain.why"
    tell_sheet(path, as_csv([table[0] | {"value": 2}]))
    assert trials(path)[1].params == {"explain.why": float(table[0]["explain.why"])} and not trials(path)[1].notes
    assert rows(succeed("export", path))[0]["notes.explain.this"] == "mine"


def test_status_gives_the_outlook(study):
    found = objects(succeed("status", study, "--format", "json"))[0]["outlook"]
    assert (found["verdict"], found["objective"], found["noise"]) == ("more to gain", "yield", None)
    assert found["gain"] > found["threshold"] > 0
    assert f"outlook {found['in_words']} best" in " ".join(succeed("status", study).stdout.split())


def test_status_survives_a_model_that_fails(study, monkeypatch):
    monkeypatch.setattr(OverallModel, "_fit", lambda *arguments: np.linalg.inv([[0.0]]))
    text = " ".join(succeed("status", study).stdout.split())
    assert "cannot tell whether more evaluations would pay: the model failed" in text and "(trial 0)" in text
