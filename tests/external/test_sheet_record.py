"""Sheets carry the whole record, with notes, times and gaps, and never bring back what was corrected."""

import copy

import pandas as pd
import pytest
from cli_support import new_study, refuse, refuse_sheet, rows, succeed, tell_sheet, trials

import cro_asktell as cro
from cro_asktell.study.optimizer import annotate

SPACE = {"t": cro.Float(20, 120)}
ASKED = [{"t": 30.0}, {"t": 50.0}, {"t": 70.0}, {"t": 90.0}]
GOALS = {"yield": "maximize", "cost": "minimize"}


@pytest.fixture
def study(tmp_path):
    return new_study(tmp_path, SPACE, ASKED, objectives=GOALS)


def results(study):
    return [trial.values and tuple(trial.values.values()) for trial in trials(study)]


def notes(study):
    return [trial.notes for trial in trials(study)]


def change(study, objectives):
    cro.Optimizer.load(study).with_space(SPACE, objectives=objectives).save(study)


def test_other_columns_are_kept_as_they_were_written(study):
    sheet = "id,t,yield,cost,page,page,,reaction,state,reason\n0,,1,2,0012,1.50,a,Suzuki,solid,hunch\n"
    tell_sheet(study, sheet + "1,,failed,,0013,,,,,boiled\n2,,5,,=A1\n3,,,,'tis\n,25,1,1,1e3\n")
    first = {"page": "0012", "page (column 6)": "1.50", "column 7": "a", "reaction": "Suzuki"}
    assert notes(study) == [
        first | {"state": "solid", "reason": "hunch"},
        *({"page": text} for text in ("0013", "=A1", "'tis", "1e3")),
    ]
    assert [trial.reason for trial in trials(study)[:2]] == [None, "boiled"]


def test_a_lab_s_own_ids_are_notes_and_an_ignored_column_is_not(study):
    tell_sheet(study, "id,t,yield,cost,by\nA-17,25,1,2,Kim\n", "--ids", "ignore", "--column", "by=")
    assert notes(study)[4] == {"id": "A-17"}


def test_a_changed_note_is_taken_and_the_old_one_is_quoted(study):
    tell_sheet(study, "id,t,yield,cost,look\n0,,1,2,cloudy\n1,,1,2,red\n,25,3,4,dark\n")
    said = tell_sheet(study, "id,t,yield,cost,look\n0,,1,2,clear\n1,,1,2,\n,25,3,4,pale\n")
    assert "'look' was 'cloudy', and is now 'clear'" in said and "was 'dark'" in said and "3 already recorded" in said
    assert [each.get("look") for each in notes(study)] == ["clear", "red", None, None, "pale"]


def test_a_column_that_tells_rows_apart_is_named_once_and_its_rows_keep_their_notes(study):
    header, first, second = "substrate,t,yield,cost,by\n", "ArBr,60,0,1,Kim\n", "ArCl,60,0,1,Kim\n"
    said = tell_sheet(study, header + first + second)
    assert "rows 2, 3: the column 'substrate' tells apart" in said and said.count("Warning") == 1
    assert "Warning" not in tell_sheet(study, header + second + first)
    assert [each["substrate"] for each in notes(study)[4:]] == ["ArBr", "ArCl"]


def test_an_unmapped_header_gives_one_message(tmp_path):
    study = new_study(tmp_path, SPACE | {"p": cro.Float(0, 9)})
    message = refuse_sheet(study, "Temp,p,value\n" + "60,1,2\n" * 30)
    assert message.count("needs the column 't'") == 1 and len(message.splitlines()) == 2


def test_a_guessed_code_page_is_pointed_out_where_a_note_depends_on_it(study):
    sheet = "id,yield,cost,look\n0,1,2,осадок\n".encode("cp1251")
    assert "is misread, pass --encoding" in tell_sheet(study, sheet)
    assert "misread" not in tell_sheet(study, sheet, "--encoding", "cp1251")
    assert notes(study)[0] == {"look": "осадок"}


def test_a_typed_result_takes_notes_and_gaps(study):
    succeed("tell", study, 0, "yield=5", "cost=not-measured", "--note", "page=0012", "--note", "smiles=C=C")
    assert (results(study)[0], notes(study)[0]) == ((5, None), {"page": "0012", "smiles": "C=C"})
    assert "--overwrite to fill in" in refuse("tell", study, 0, "cost=2")
    succeed("tell", study, 0, "cost=2", "--overwrite")
    assert results(study)[0] == (5, 2)
    assert "nothing was measured" in refuse("tell", study, 1, "not measured", "not measured")
    assert "must be NAME=TEXT" in refuse("tell", study, 1, 1, 2, "--note", "cloudy")


def test_gaps_are_kept_filled_in_and_not_opened_again(study):
    older = "id,t,yield,cost\n0,,5,Not measured\n1,,6,\n2,,not measured,not measured\n,25,7,\n,26,,8\n"
    assert "write 'not measured' if none will come" in tell_sheet(study, older)
    assert results(study) == [(5, None), None, None, None, (7, None), (None, 8)]
    newer = "id,t,yield,cost\n0,,5,1\n1,,6,2\n,25,7,3\n,26,4,8\n"
    assert refuse_sheet(study, newer).count("--overwrite to fill in") == 3
    assert "3 filled in" in tell_sheet(study, newer, "--overwrite")
    before = study.read_bytes()
    for options in ((), ("--overwrite",)):
        assert tell_sheet(study, older, *options) == "5 rows: 4 already recorded, 1 without a value.\n"
    assert study.read_bytes() == before
    assert results(study) == [(5, 1), (6, 2), None, None, (7, 3), (4, 8)]


@pytest.mark.parametrize("sheet", ["id,cost\n0,2\n", "id,yield,cost\n0,,2\n"])
def test_a_gap_is_filled_in_without_the_other_results(study, sheet):
    succeed("tell", study, 0, 5, "not-measured")
    assert "--overwrite to fill in" in refuse_sheet(study, sheet)
    assert "Warning" not in tell_sheet(study, sheet, "--overwrite")
    assert "1 already recorded" in tell_sheet(study, sheet)
    assert results(study)[0] == (5, 2)


def test_a_partly_filled_batch_that_lost_its_ids_waits(study):
    assert "not recorded until it has 'cost'" in tell_sheet(study, "t,yield,cost\n30,1,2\n50,3,\n")
    assert results(study) == [(1, 2), None, None, None]


@pytest.mark.parametrize("has_a_result", [False, True])
def test_a_sheet_that_is_older_than_an_objective_can_be_told(study, has_a_result):
    if has_a_result:
        succeed("tell", study, 3, 1, 1)
    change(study, GOALS | {"purity": "maximize"})
    assert "no column for 'purity', which counts as not measured" in tell_sheet(
        study, "id,yield,cost,page\n0,1,2,0012\n"
    )
    assert results(study)[0] == (1, 2, None)
    assert "--column HEADER=purity" in refuse_sheet(study, "id,yield,cost,purty\n1,1,2,99\n")


def test_a_column_that_every_result_has_is_left_out_only_on_request(study):
    succeed("tell", study, 0, 1, 1)
    assert "If it was not measured, pass --column cost=" in refuse_sheet(study, "id,yield\n1,5\n")
    tell_sheet(study, "id,yield\n1,5\n", "--column", "cost=")
    assert results(study)[1] == (5, None)


def test_words_among_results_mean_what_the_user_says(study):
    sheet = "id;yield;cost\n0;N.D.;1,5\n1;<= 5%;2\n2;dec.;\n3;>99;n/a\n"
    message = refuse_sheet(study, sheet)
    assert "--read-as N.D.=MEANING" in message and "--read-as '<= 5%=MEANING'" in message
    meanings = ["n.d.=0", "<=5%=2.5", "dec.=failed", ">99=99.5", "n/a=not-measured"]
    flags = [word for meaning in meanings for word in ("--read-as", meaning)]
    tell_sheet(study, sheet, *flags)
    assert results(study) == [(0, 1.5), (2.5, 2), None, (99.5, None)]
    assert [each["yield as written"] for each in notes(study)] == ["N.D.", "<= 5%", "dec.", ">99"]
    assert "4 already recorded" in tell_sheet(study, sheet, *flags)
    assert "must be a number, 'failed' or 'not measured'" in refuse_sheet(study, sheet, "--read-as", "n.d.=little")


def test_words_and_dates_in_a_frame():
    optimizer = cro.Optimizer(SPACE, objectives=GOALS)
    frame = pd.DataFrame({"t": [30], "yield": ["trace"], "cost": ["?"], "day": [pd.Timestamp("2024-03-01")]})
    cro.tell_table(optimizer, frame, read_as={"trace": 0.5, "?": None})
    assert optimizer.trial(0).values == {"yield": 0.5, "cost": None}
    assert optimizer.trial(0).notes["day"] == "2024-03-01T00:00:00"
    for read_as in (["trace"], {"trace": True}, {1: 2}, {"trace": 1, "TRACE": 2}):
        with pytest.raises((TypeError, ValueError), match="read_as"):
            cro.tell_table(optimizer, frame, read_as=read_as)


AWKWARD_NAMES = ["page", "Yield", "t (K)", "id", "state", "asked_at", "notes.x", " a", "", "=b", "constraint 1 (g)"]
TEXTS = dict.fromkeys(AWKWARD_NAMES, "0012") | {"formula": "=A1", "quoted": "'q", "lines": 'a\n"b"; c'}


def campaign():
    optimizer = cro.Optimizer(SPACE, seed=0, objectives=GOALS)
    optimizer.ask_many(4)
    optimizer.tell(0, [1.5, 2], notes=TEXTS, cost=7.25)
    optimizer.tell(1, [None, 3])
    annotate(optimizer, 1, reason="ended at step 2 of 4")
    optimizer.fail(2, "exotherm at 80 C", cost=1)
    return optimizer


def through(form, source, target, folder, **options):
    if form == "frame":
        return cro.tell_table(target, cro.to_frame(source), **options)
    source.save(folder / "source.json")
    succeed("export", folder / "source.json", "-o", folder / f"all.{form}")
    return cro.tell_table(target, folder / f"all.{form}", **options)


def whole(trial):
    return trial.params, trial.values, trial.reason, trial.notes, trial.cost, trial.asked_at, trial.ended_at


@pytest.mark.parametrize("form", ["csv", "xlsx", "frame"])
def test_an_export_takes_everything_to_a_new_study(tmp_path, form):
    source, target = campaign(), cro.Optimizer(SPACE, objectives=GOALS)
    through(form, source, target, tmp_path, ids="ignore")
    assert list(map(whole, target.trials)) == list(map(whole, source.trials[:3]))


@pytest.mark.parametrize("ids", ["check", "ignore"])
@pytest.mark.parametrize("form", ["csv", "xlsx", "frame"])
def test_an_export_told_back_changes_nothing(tmp_path, form, ids):
    source = campaign()
    source.tell(3, [4, 5], notes={"score": 3, "ratio": 1 / 3, "dry": True, "tags": ["a", 1], "none": None})
    source = source.with_space(SPACE, objectives={"cost": "minimize", "purity": "maximize"})
    receipt = through(form, source, target := copy.copy(source), tmp_path, ids=ids, overwrite=True)
    assert repr(list(map(whole, target.trials))) == repr(list(map(whole, source.trials)))
    assert not receipt.edits


def test_the_columns_of_an_export(tmp_path):
    optimizer = cro.Optimizer({"asked_at": cro.Int(0, 9)}, objectives=GOALS | {"ee": "maximize"})
    optimizer.tell(optimizer.ask(), [None, 2, 90], notes={"cost": "high", "lot": 7}, cost=5)
    optimizer = optimizer.with_space(optimizer.space, objectives=GOALS)
    optimizer.save(tmp_path / "study.json")
    (row,), frame = rows(succeed("export", tmp_path / "study.json")), cro.to_frame(optimizer)
    added = ["trial.asked_at", "ended_at", "trial.cost", "dropped.ee", "notes.cost", "lot"]
    assert list(frame.columns) == ["asked_at", "yield", "cost", "state", "reason", *added]
    assert [row[name] for name in ("yield", *added[2:])] == ["not measured", "5.0", "90.0", "high", "7"]
    assert frame.loc[0, "ended_at"] == pd.Timestamp(row["ended_at"]) == optimizer.trial(0).ended_at
    assert frame["yield"].dtype == float


def test_a_reason_that_is_typed_into_an_export_is_kept(study):
    tell_sheet(
        study, "id,yield,cost,state,reason\n0,failed,,pending,boiled\n1,,,pending,no stock\n2,failed,3,pending,tar\n"
    )
    assert [trial.reason for trial in trials(study)[:3]] == ["boiled", None, "tar; marked as failed, with cost = 3.0"]
    assert notes(study)[1] == {"reason": "no stock"}


@pytest.mark.parametrize(("word", "reason"), [("failed", "marked as failed"), ("NaN", "yield was nan")])
def test_the_reason_of_a_failure_is_what_its_user_wrote(study, word, reason):
    tell_sheet(study, f"id,yield,cost\n0,{word},\n1,{word},3\n")
    succeed("tell", study, 2, word)
    assert [trial.reason for trial in trials(study)[:3]] == [reason, f"{reason}, with cost = 3.0", reason]
    assert f"trial 2: {reason}\n" in succeed("status", study).stdout


def test_a_withdrawn_single_digit_does_not_stand_for_other_fractions(study):
    succeed("tell", study, 0, 1, 0)
    succeed("cancel", study, 0, "--overwrite")
    tell_sheet(study, "id,yield,cost\n0,0.85,0.3\n")
    assert results(study)[0] == (0.85, 0.3)


def test_a_changed_cost_needs_overwrite(study):
    tell_sheet(study, "id,yield,cost,trial.cost\n0,1,2,30\n")
    assert "only with --overwrite" in tell_sheet(study, "id,yield,cost,trial.cost\n0,1,2,40\n")
    assert trials(study)[0].cost == 30
    tell_sheet(study, "id,yield,cost,trial.cost\n0,1,2,40\n", "--overwrite")
    assert trials(study)[0].cost == 40


@pytest.mark.slow
@pytest.mark.parametrize("options", [(), ("--overwrite",)])
@pytest.mark.parametrize("withdrawn", [False, True])
@pytest.mark.parametrize(
    "row",
    ["0,,81.2345,3", "0,,81,3", "0,33,81.23,3", "0,,81.2,not measured", ",30,81.2,3", ",30,81.2345,", "0,,55.4,3"],
)
def test_an_old_row_brings_nothing_back(study, row, withdrawn, options):
    for value in (81.2345, 55, 18):
        succeed("tell", study, 0, value, 3, "--overwrite")
    if withdrawn:
        succeed("cancel", study, 0, "--overwrite")
    assert "row 2 is skipped" in tell_sheet(study, f"id,t,yield,cost\n{row}\n1,,1,1\n", *options)
    assert results(study) == [None if withdrawn else (18, 3), (1, 1), None, None]


def test_a_typed_result_restores_an_old_one(study):
    for value in (81, 18, 81):
        succeed("tell", study, 0, value, 3, "--overwrite")
    assert "1 already recorded" in tell_sheet(study, "id,yield,cost\n0,81,3\n")
    assert results(study)[0] == (81, 3)


def test_an_old_cell_stays_out_while_other_rows_and_cells_are_corrected(study):
    tell_sheet(study, "t,yield,cost\n25,810,3\n26,5,5\n")
    succeed("tell", study, 4, "yield=81", "--overwrite")
    assert "1 outdated, 1 corrected" in tell_sheet(study, "t,yield,cost\n25,810,4\n26,6,5\n", "--overwrite")
    assert "1 already recorded, 1 outdated" in tell_sheet(study, "t,yield,cost\n25,810,3\n25,81,3\n")
    assert results(study)[4:] == [(81, 3), (6, 5)]


def test_corrected_settings_constraints_and_failures_stay_corrected(study):
    old = "id,t,yield,cost,constraint_1\n0,30,1,1,-1\n1,50,2,2,-1\n2,70,failed,,\n3,90,4,4,-1\n"
    tell_sheet(study, old)
    tell_sheet(
        study, "id,t,yield,cost,constraint_1\n0,31,1,1,-1\n1,50,2,2,5\n2,70,3,3,-1\n3,91,9,4,-1\n", "--overwrite"
    )
    before = trials(study)
    assert "4 rows: 4 outdated" in tell_sheet(study, old, "--overwrite")
    assert "1 row: 1 outdated" in tell_sheet(study, "t,yield,cost\n91,4,4\n")
    assert trials(study) == before


def test_withdrawing_a_trial_withdraws_its_dropped_results_too(study):
    old = "id,t,yield,cost\n0,,1,2\n1,,not measured,3\n,25,,4\n"
    tell_sheet(study, old)
    change(study, {"yield": "maximize"})
    succeed("cancel", study, 0, 1, 4, "--overwrite")
    assert trials(study)[1].reason == "withdrawn; its value was cost = 3.0"
    succeed("tell", study, 0, 50)
    change(study, GOALS)
    assert "1 outdated, 2 withdrawn" in tell_sheet(study, old, "--overwrite")
    assert results(study) == [(50, None), None, None, None, None]


def test_exports_from_before_an_objective_went_or_came_back_add_no_notes(study):
    tell_sheet(study, "id,yield,cost\n0,1,2\n1,3,not measured\n")
    for objectives in ({"yield": "maximize"}, GOALS):
        export = succeed("export", study).stdout
        change(study, objectives)
        assert "2 already recorded" in tell_sheet(study, export)
        assert not any(notes(study))


def test_a_corrected_result_of_a_dropped_objective_does_not_come_back_as_a_note(study):
    tell_sheet(study, old := "id,yield,cost\n0,1,2\n")
    succeed("tell", study, 0, "cost=3", "--overwrite")
    change(study, {"yield": "maximize"})
    tell_sheet(study, old)
    assert notes(study)[0] == {}


def test_an_old_export_does_not_advise_to_fail_a_corrected_trial(study):
    succeed("fail", study, 0)
    export = succeed("export", study).stdout
    succeed("tell", study, 0, 1, 2, "--overwrite")
    assert "Warning" not in tell_sheet(study, export)


def test_a_warning_about_a_result_outlasts_the_filling_of_a_gap():
    optimizer = campaign()
    optimizer.tell(1, [5, None], overwrite=True)
    assert optimizer.trial(1).reason == "ended at step 2 of 4"
    optimizer.tell(1, [5, 4], overwrite=True)
    assert optimizer.trial(1).reason is None


def test_a_restored_result_can_have_a_replicate_in_a_list_space():
    optimizer = cro.Optimizer([(0.0, 9.0)] * 2, objectives={"yield": "maximize"})
    trial = optimizer.add([1.0, 2.0], 30)
    for value in (40, 30):
        optimizer.tell(trial, value, overwrite=True)
    optimizer = optimizer.with_space(optimizer.space, objectives=GOALS)
    cro.tell_table(optimizer, pd.DataFrame({"x0": [1, 1], "x1": [2, 2], "yield": [30, 30], "cost": None}))
    assert [trial.value for trial in optimizer.trials] == [30, 30]


def test_a_zero_for_an_ingredient_that_was_left_out_is_its_absence(tmp_path):
    space = {"kind": cro.Choice(["none", "talc"]), "filler": cro.Float(1, 30, when={"kind": ["talc"]})}
    study = new_study(tmp_path, space, [{"kind": "none"}, {"kind": "talc", "filler": 5.0}], rules=["filler >= 2"])
    with cro.open_study(study) as optimizer, pytest.warns(UserWarning):
        optimizer.add({"kind": "none", "filler": 0.0}, 7)
    said = tell_sheet(study, "id,kind,filler,value\n0,none,0,1\n1,none,0,2\n,none,0,3\n,none,0,7\n", "--ids", "trust")
    assert "Warning" not in said and "1 already recorded" in said
    assert [(trial.params, trial.feasible) for trial in trials(study) if trial.id != 2] == [
        ({"kind": "none"}, True)
    ] * 3
    (tmp_path / "pool.csv").write_text("kind,filler\nnone,0\ntalc,5\n")
    (tmp_path / "space.json").write_text(
        '{"kind": {"type": "choice", "values": ["none", "talc"]},'
        ' "filler": {"type": "float", "low": 1, "high": 30, "when": {"kind": ["talc"]}}}'
    )
    succeed("init", tmp_path / "pool.json", "--space", tmp_path / "space.json", "--pool", tmp_path / "pool.csv")
    assert cro.Optimizer.load(tmp_path / "pool.json").pool[0] == {"kind": "none"}
