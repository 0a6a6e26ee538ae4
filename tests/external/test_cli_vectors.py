"""Vectors in a space file, whose elements are the parameters x[0], x[1], ..."""

import pytest
from cli_support import objects, python, refuse, rows, succeed, tell_sheet, trials

import cro_asktell as cro

X = '[x]\ntype = "float"\nlow = 0\nhigh = 1\n'
ON = '[on]\ntype = "choice"\nvalues = [true, false]\nsize = 3\n'


def start(folder, space, *options, run=succeed):
    (folder / "space.toml").write_text(space)
    said = run("init", folder / "study.json", "--space", folder / "space.toml", "--seed", 0, *options)
    return folder / "study.json" if run is succeed else said


def asked(study, *options):
    return [each["params"] for each in objects(succeed("ask", study, *options))]


def test_rules_name_elements_and_their_sum(tmp_path):
    study = start(tmp_path, f'rules = ["sum(x) == 2", "x[29] >= 0.5 + x [ 1 ]", "`x[2]` <= 0.01"]\n{X}size = 30')
    for params in asked(study, "-n", 4):
        assert list(params) == [f"x[{index}]" for index in range(30)]
        assert sum(params.values()) == pytest.approx(2)
        assert params["x[29]"] >= 0.5 + params["x[1]"] - 1e-9 and params["x[2]"] <= 0.01 + 1e-9


def test_a_sum_counts_booleans_and_a_name_may_need_backticks(tmp_path):
    space = f'rules = ["sum(on) == 1", "sum(`a b`) == 3", "`a b`[0] in[3]"]\n{ON}'
    points = asked(start(tmp_path, f'{space}["a b"]\ntype = "int"\nlow = 0\nhigh = 5\nsize = 1'), "-n", 5)
    assert sorted(list(params.values()) for params in points) == [[0, 0, 1, 3], [0, 1, 0, 3], [1, 0, 0, 3]]


def test_a_parameter_may_still_be_called_sum():
    assert cro.Optimizer({"sum": cro.Int(0, 9)}, rules=["sum == 4"]).ask().params == {"sum": 4}


def test_a_condition_names_an_element_and_holds_for_a_whole_vector(tmp_path):
    study = start(tmp_path, f'{ON}{X}size = 2\nwhen = {{ "on[1]" = true }}')
    assert list(asked(study, "--set", "on[1]=true")[0])[3:] == ["x[0]", "x[1]"]
    assert list(asked(study, "--set", "on[1]=false")[0])[3:] == []


def test_set_and_same(tmp_path):
    study = start(tmp_path, f"{X}size = 2\n{X.replace('x', 'y')}size = 2")
    points = asked(study, "-n", 3, "--same", "x", "--set", "y[1]=0.25")
    assert [len({params[name] for params in points}) for name in points[0]] == [1, 1, 3, 1]
    assert points[0]["y[1]"] == 0.25
    assert "it is a vector, so name one of its elements, x[0] to x[1]" in refuse("ask", study, "--set", "x=0.5")
    assert "the elements run from x[0] to x[1]" in refuse("ask", study, "--same", "x[2]")


def test_sheets_and_pools(tmp_path):
    (tmp_path / "pool.csv").write_text("x[1],X [0] (mm)\n0.2,0.1\n")
    study = start(tmp_path, f"{X}size = 2", "--pool", tmp_path / "pool.csv")
    assert rows(succeed("ask", study, "--format", "csv")) == [{"id": "0", "x[0]": "0.1", "x[1]": "0.2", "value": ""}]
    tell_sheet(study, "id,x[0],x[1],value\n0,0.1,0.2,7\n,0.5,0.6,8\n")
    told = [(list(trial.params.values()), trial.value) for trial in trials(study)]
    assert told == [([0.1, 0.2], 7), ([0.5, 0.6], 8)]


def test_a_program_gets_an_element(tmp_path):
    study = start(tmp_path, f"{X}size = 2", "--budget", 2)
    succeed("run", study, *(word.replace("{x}", "{x[1]}") for word in python("print(x)")))
    assert [trial.value for trial in trials(study)] == [trial.params["x[1]"] for trial in trials(study)] != []


def test_a_longer_vector_keeps_the_trials(tmp_path):
    study = start(tmp_path, f'rules = ["sum(x) == 1"]\n{X}size = 2')
    (before,) = asked(study)
    succeed("tell", study, 0, 1.5)
    (tmp_path / "space.toml").write_text(f'rules = ["sum(x) == 1"]\n{X}size = 3')
    assert "Warning" not in succeed("change", study, "--space", tmp_path / "space.toml").stderr
    (after,) = asked(study)
    assert trials(study)[0].params == before and len(after) == 3 and sum(after.values()) == pytest.approx(1)


@pytest.mark.parametrize(
    ("space", "cause"),
    [
        (f"{X}size = 0", "size must be at least 1"),
        (f"{X}size = 2.5", "size must be a whole number"),
        (f"{X}size = true", "size must be a whole number"),
        (f"{X}size = [2, 3]", "size must be a whole number"),
        (f'{X}size = "3"', "without quotes"),
        (f"{X}sise = 3", "did you mean 'size'?"),
        (f"{X}size = 1e18", "limit of 10,000 parameters"),
        (f"{X}size = 9998\n{ON}", "limit of 10,000 parameters"),
        (f'{X}[y]\ntype = "objective"\nsize = 2', "an objective has no 'size'"),
        (f'{X}size = 2\n["x[1]"]\ntype = "objective"', "'x[1]' has a table of its own"),
        (X.replace("x", '"x[0]"') + f"{X}size = 2", "'x[0]' has a table of its own"),
        (X.replace("x", '"x[2]"') + f"{X}size = 2", "'x[2]' has a table of its own"),
        (f"{ON}{X}size = 3\nwhen = {{ on = true }}", "name one of its elements, on[0] to on[2]"),
        (f'rules = ["x <= 1"]\n{X}size = 2', "name one of its elements, x[0] to x[1]"),
        (f'rules = ["x[2] <= 1"]\n{X}size = 2', "the elements run from x[0] to x[1]"),
        (f'rules = ["x[-1] <= 1"]\n{X}size = 2', "an element's number, counted from 0"),
        (f'rules = ["x[0.5] <= 1"]\n{X}size = 2', "an element's number, counted from 0"),
        (f'rules = ["sum(x * x) <= 1"]\n{X}size = 2', "name alone"),
        (f'rules = ["sum(x) <= 1"]\n{X}', "there is no 'x[0]'"),
        (f'rules = ["sum("]\n{X}', "a vector's name should follow"),
    ],
)
def test_mistakes_are_explained(tmp_path, space, cause):
    assert cause in start(tmp_path, space, run=refuse)
