"""Sheets, messages and pictures of studies with rules and pools, and of those whose space has changed."""

import openpyxl
import pytest
from cli_support import new_study, refuse, succeed, trials
from matplotlib.figure import Figure

import cro_asktell as cro

MIXTURE = {"a": cro.Float(0, 1), "b": cro.Float(0, 1), "c": cro.Float(0, 1)}
GOALS = {"yield": "maximize", "cost": "minimize"}


def test_a_workbook_does_not_round_two_trials_to_one_point(tmp_path):
    asked = [{"a": 0.50012345, "b": b, "c": 0.49987655 - b} for b in (0.20011111, 0.20022222, 0.31234567)]
    study, plate = new_study(tmp_path, MIXTURE, asked, rules=["a + b + c == 1"]), tmp_path / "plate.xlsx"
    succeed("pending", study, "-o", plate)
    book = openpyxl.load_workbook(plate)
    rows = list(book.active.iter_rows(min_row=2))
    shown = [[cell.value for cell in row[1:4]] for row in rows]
    assert shown == [[0.5, 0.2, 0.3], [0.5, 0.2002, 0.2998], [0.5, 0.312, 0.188]]
    for row in rows:
        row[4].value = 1
        book.save(plate)
        assert len(succeed("tell", study, "--csv", plate).stderr.splitlines()) == 1
    assert [list(trial.params.values()) for trial in trials(study)] == shown


def test_an_export_takes_results_and_failures_to_a_new_study(tmp_path):
    old, sheet = cro.Optimizer(MIXTURE, objectives=GOALS, seed=0), tmp_path / "all.csv"
    old.ask_many(3)
    old.tell(0, [80, 2])
    old.fail(1)
    old.save(tmp_path / "old.json")
    succeed("export", tmp_path / "old.json", "-o", sheet)
    study = new_study(tmp_path, MIXTURE, objectives=GOALS | {"cost": cro.Objective(high=3)})
    assert "pass --ids ignore" in refuse("tell", study, "--csv", sheet)
    for _ in range(2):
        succeed("tell", study, "--csv", sheet, "--ids", "ignore")
        assert [(t.params, t.state, t.values) for t in trials(study)] == [
            (t.params, t.state, t.values) for t in old.trials[:2]
        ]


def test_candidates_that_break_a_rule_are_pointed_out(tmp_path):
    space, pool, study = tmp_path / "space.toml", tmp_path / "pool.csv", tmp_path / "study.json"
    tables = "".join(f'[{name}]\ntype = "float"\nlow = 0\nhigh = 1\n' for name in "abc")
    space.write_text(f'rules = ["a + b + c == 1"]\n{tables}')
    pool.write_text("a,b,c\n1,0,0\n0.33,0.33,0.33\n")
    warning = "forbid 1 of the pool's candidates, which will not be proposed; the first, with a = 0.33, b = 0.33, c"
    assert warning in succeed("init", study, "--space", space, "--pool", pool).stderr
    assert warning in succeed("change", study, "--pool", pool).stderr


@pytest.fixture
def without_a_ligand():
    optimizer = cro.Optimizer({"ligand": cro.Choice(["p", "q", "r"])}, objectives=GOALS, seed=0)
    optimizer.add({"ligand": "p"}, [50, 1])
    optimizer.add({"ligand": "q"}, [80, 2])
    return optimizer.with_space({"ligand": cro.Choice(["p", "r"])})


def test_front_warns_of_trials_that_the_space_has_lost(tmp_path, without_a_ligand):
    without_a_ligand.save(study := tmp_path / "study.json")
    assert "1 trial of the front, such as trial 1: 'ligand' is 'q'" in succeed("front", study).stderr


def test_pictures_say_what_they_do_not_show(without_a_ligand):
    (panel,) = cro.plot.parameters(without_a_ligand, figure=Figure()).axes
    assert panel.get_title() == "1 not shown: no longer in the space"
    moves = cro.plot.reactor(without_a_ligand, figure=Figure()).axes[1]
    assert [text.get_text() for text in moves.texts] == ["none so far"]


@pytest.mark.parametrize("narrowed", [{"s": cro.Choice(["a", "b"])}, {}], ids=["choice dropped", "parameter dropped"])
def test_a_workbook_that_was_out_during_a_change_is_recorded_as_it_was_run(tmp_path, narrowed):
    heat, plate = {"t": cro.Float(20, 300)}, tmp_path / "plate.xlsx"
    study = new_study(tmp_path, heat | {"s": cro.Choice(["a", "b", "c"])}, [{"t": 80.1234567, "s": "c"}])
    succeed("pending", study, "-o", plate)
    cro.Optimizer.load(study).with_space(heat | narrowed).save(study)
    book = openpyxl.load_workbook(plate)
    book.active["D2"] = 5
    book.save(plate)
    succeed("tell", study, "--csv", plate)
    assert [(trial.params, trial.value) for trial in trials(study)] == [({"t": 80, "s": "c"}, 5)]


def test_a_new_ingredient_is_not_called_unknown(tmp_path):
    study = new_study(tmp_path, {name: MIXTURE[name] for name in "ab"}, [{"a": 0.25, "b": 0.75}], rules=["a + b == 1"])
    succeed("tell", study, 0, 1)
    tables = "".join(f'[{name}]\ntype = "float"\nlow = 0\nhigh = 1\n' for name in ("a", "b", "c", "heat"))
    (space := tmp_path / "space.toml").write_text(f'rules = ["a + b + c == 1"]\n{tables}')
    assert "so far lack 'heat';" in succeed("change", study, "--space", space).stderr
