"""Several named results, from the space file to the front."""

import sys

import pytest
from cli_support import objects, refuse, rows, succeed, trials

SPACE = """
x = { type = "int", low = 0, high = 100 }
yield = { type = "objective", direction = "Maximise" }
cost = { type = "objective", direction = "minimize" }
"impurity %" = { type = "objective", high = 2 }
"""
HEADER = "id,yield,cost,impurity %\n"


def named(*numbers):
    return dict(zip(("yield", "cost", "impurity %"), numbers, strict=True))


@pytest.fixture
def study(tmp_path):
    (tmp_path / "space.toml").write_text(SPACE)
    created = succeed("init", tmp_path / "study.json", "--space", tmp_path / "space.toml", "--budget", 7, "--seed", 0)
    assert "to maximize yield, minimize cost, measure impurity % (at most 2)" in created.stderr
    asked = succeed("ask", tmp_path / "study.json", "-n", 5, "--format", "csv")
    assert asked.stdout.startswith("id,x,yield,cost,impurity %\n")
    return tmp_path / "study.json"


def tell(study, sheet, *options):
    return succeed("tell", study, "--csv", "-", *options, stdin=sheet).stderr


@pytest.mark.parametrize(
    ("space", "options", "cause"),
    [
        (SPACE, ["--maximize"], "--maximize cannot be combined"),
        (SPACE.replace("high = 2", "high = 2, target = 3"), [], "objective 'impurity %': the target 3.0 lies outside"),
        (SPACE.replace("high = 2", "hihg = 2"), [], "did you mean 'high'"),
        (SPACE.replace("x = ", "# "), [], "names objectives, but no parameter"),
        (SPACE.replace("yield", "#").replace("cost", "#"), [], "seek nothing"),
    ],
)
def test_a_bad_objective_is_explained(tmp_path, space, options, cause):
    (tmp_path / "space.toml").write_text(space)
    assert cause in refuse("init", tmp_path / "study.json", "--space", tmp_path / "space.toml", *options)


def test_values_by_name_or_in_order(study):
    succeed("tell", study, 0, "cost=-3", "impurity %=1", "yield=80")
    succeed("tell", study, 1, 70, -2, 0.5)
    succeed("tell", study, 2, "cost=failed")
    succeed("tell", study, 3, "failed")
    assert [trial.values for trial in trials(study)[:2]] == [named(80, -3, 1), named(70, -2, 0.5)]
    assert [trial.state for trial in trials(study)[2:]] == ["failed", "failed", "pending"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["5"], "3 objectives; give each a value, as in yield=... cost=... 'impurity %=...'"),
        (["1", "2", "3", "4"], "3 objectives"),
        (["yield=1", "2", "3"], "3 objectives"),
        (["yield=1", "cost=2"], "lacks 'impurity %'"),
        (["yield=1", "cost=2", "--overwrite"], "lacks 'impurity %'"),
        (["yeld=failed"], "did you mean 'yield'"),
        (["yield=1", "yield=2", "cost=3"], "given twice"),
        (["yield=1", "cost=dear", "impurity %=0"], "cost: 'dear' is not a number"),
    ],
)
def test_wrong_names_and_counts_change_nothing(study, words, cause):
    assert cause in refuse("tell", study, 0, *words)


def test_one_value_can_be_corrected_alone(study):
    succeed("tell", study, 0, 80, 3, 1)
    assert "cost 3.0, now 4.0" in refuse("tell", study, 0, 80, 4, 1)
    assert "with the value yield = 80.0, cost = 3.0" in refuse("fail", study, 0)
    succeed("tell", study, 0, "cost=4", "--overwrite")
    assert trials(study)[0].values == named(80, 4, 1)


def test_a_partly_filled_row_waits_for_the_rest(study):
    said = tell(study, f"{HEADER}0,80,3,1\n1,70,,\n2,,failed,\n3,,,\n")
    assert "row 3 is not recorded until it has 'cost', 'impurity %' too" in said
    assert [trial.state for trial in trials(study)[:4]] == ["complete", "pending", "failed", "pending"]
    assert "2 already recorded, 1 recorded" in tell(study, f"{HEADER}0,80,3,1\n2,,failed,\n1,70,2,1\n")
    assert trials(study)[1].values == named(70, 2, 1)
    (sheet := study.with_name("short.csv")).write_text("id,yield\n3,1\n")
    assert "no column for 'cost', 'impurity %'" in refuse("tell", study, "--csv", sheet)


def test_earlier_rows_are_known_corrected_and_withdrawn_by_every_result(study):
    old = "x,yield,cost,impurity %\n1000,80,3,1\n2000,70,2,1\n"
    tell(study, old)
    assert "2 already recorded" in tell(study, old)
    assert "trial 5: cost 3.0, now 4.0" in tell(study, old.replace(",3,", ",4,"), "--overwrite")
    succeed("cancel", study, 6, "--overwrite")
    assert "1 withdrawn" in tell(study, old.replace(",3,", ",4,"))
    assert [trial.values for trial in trials(study)[5:]] == [named(80, 4, 1), None]


def test_front_best_and_status(study):
    assert "no trial has a result" in succeed("front", study).stderr
    tell(study, f"{HEADER}0,10,1,0\n1,60,2,0\n2,90,9,0\n3,40,5,0\n4,99,0,2.5\n")
    assert [each["id"] for each in objects(succeed("front", study))] == [2, 1, 0]
    assert [row["cost"] for row in rows(succeed("front", study, "--format", "csv"))] == ["9.0", "2.0", "1.0"]
    (best,) = objects(succeed("best", study))
    assert (best["id"], best["value"], best["values"]) == (1, 60, named(60, 2, 0))
    (status,) = objects(succeed("status", study, "--format", "json"))
    assert (status["front"], status["best"], status["objectives"]["impurity %"]["high"]) == ([2, 1, 0], best, 2)
    assert "yield = 60.0, cost = 2.0, impurity % = 0.0 (trial 1)" in succeed("status", study).stdout
    assert "5 already recorded" in tell(study, succeed("export", study).stdout)


@pytest.mark.parametrize("line", ['{"cost": 2, "yield": {x}, "impurity %": 0}', "[{x}, 2, 0]"])
def test_a_program_prints_its_results_as_json(study, line):
    succeed("run", study, "--", sys.executable, "-Sc", "import sys; print(sys.argv[1])", line)
    assert [trial.values for trial in trials(study)[5:]] == [named(t.params["x"], 2, 0) for t in trials(study)[5:7]]
    assert trials(study)[6].state == "complete"


def test_a_program_that_leaves_a_result_out_is_told_which(study):
    program = [sys.executable, "-Sc", "import sys; print(sys.argv[1])", '{"yield": {x}, "cost": 2}']
    assert "is not a result: it lacks 'impurity %'" in succeed("run", study, "--", *program).stderr
    assert [trial.state for trial in trials(study)[5:]] == ["failed", "failed"]
