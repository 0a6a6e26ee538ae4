"""A sheet never changes the record in a way that its author did not mean, without a word."""

import csv
import io

import pytest
from cli_support import new_study, refuse, rows, succeed, trials

import cro_asktell as cro

SPACE = {"temperature": cro.Int(20, 110), "solvent": cro.Choice(["water", "ethanol"])}
ASKED = [{"temperature": t, "solvent": s} for t, s in [(65, "ethanol"), (51, "water"), (90, "ethanol"), (35, "water")]]
OLD = "temperature,solvent,value\n60,water,310\n80,ethanol,58\n"


@pytest.fixture
def study(tmp_path):
    return new_study(tmp_path, SPACE, ASKED, direction="maximize")


def tell(study, content, *options):
    return succeed("tell", study, "--csv", "-", *options, stdin=content).stderr


def refused(study, content, *options):
    (path := study.with_name("sheet.csv")).write_text(content)
    return refuse("tell", study, "--csv", path, *options)


def values(study):
    return [trial.value for trial in trials(study)]


@pytest.mark.parametrize(
    ("choice", "cell"), [("CoCl2", "COCl2"), ("c1ccccc1", "C1CCCCC1"), ("Co", "CO"), ("5 mM", "5 MM"), ("CoO", "cOO")]
)
def test_case_is_not_ignored_where_it_has_a_meaning(tmp_path, choice, cell):
    study = new_study(tmp_path, {"c": cro.Choice([choice, "other"])}, [{"c": choice}])
    for row in (f",{cell},1", f"0,{cell},1"):
        assert f"if you mean {choice!r}" in refused(study, f"id,c,value\n{row}\n")


@pytest.mark.parametrize(("choice", "cell"), [("water", "WATER"), ("MeOH", "meoh"), ("resnet50", "Resnet50")])
def test_a_word_in_another_case_is_read_and_reported(tmp_path, choice, cell):
    study = new_study(tmp_path, {"c": cro.Choice([choice, "other"])})
    assert f"{cell!r} is read as {choice!r}" in tell(study, f"c,value\n{cell},1\n")
    assert trials(study)[0].params == {"c": choice}


def test_a_symbol_in_another_case_is_reported_in_a_header_too(tmp_path):
    assert "column 'T' is read as 't'" in tell(new_study(tmp_path, {"t": (0, 99)}), "T,value\n60,1\n")


def test_a_corrected_old_row_corrects_its_trial(study):
    tell(study, OLD)
    assert "value 310.0, now 31.0" in refused(study, OLD.replace("310", "31"))
    assert "Edited in trial 4: value 310.0, now 31.0" in tell(study, OLD.replace("310", "31"), "--overwrite")
    assert values(study)[4:] == [31, 58]


def test_a_replicate_is_added_and_a_lone_one_is_pointed_out(study):
    tell(study, OLD)
    assert "Warning" not in tell(study, OLD + "60,water,305\n", "--overwrite")
    assert "repeat of trial 5 (58.0)" in tell(study, "temperature,solvent,value\n80,ethanol,57\n")
    assert values(study)[4:] == [310, 58, 305, 57]


def test_an_old_row_with_a_corrected_setting_is_pointed_out(study):
    tell(study, OLD)
    assert "trial 4 has the same result and nearly the same settings" in tell(study, OLD.replace("60", "66"))


@pytest.mark.parametrize("options", [(), ("--overwrite",)])
def test_a_lab_s_own_ids_replace_nothing(study, options):
    own = "ID,temperature,solvent,value\n1,21,water,31\n2,22,ethanol,58\n3,83,water,61\n"
    assert "--ids ignore" in refused(study, own, *options)
    tell(study, own.replace("\n1,", "\nA-17,"), "--ids", "ignore")
    assert values(study) == [None] * 4 + [31, 58, 61]


def test_the_sheet_of_another_study_replaces_nothing(study, tmp_path):
    # Every study starts at the centre, so the first row agrees.
    other = "id,temperature,solvent,value\n0,65,ethanol,1\n1,97,water,1\n2,28,ethanol,1\n3,74,ethanol,1\n"
    assert "do not seem to be this study's" in refused(study, other)
    assert "none of the parameters, but rate, depth" in refused(study, "id,rate,depth,value\n0,0.1,3,1\n")
    tell(study, "id,value,date,operator\n0,1,today,me\n")
    tell(study, "id,temperature,solvent,value\n1,100,ethanol,2\n", "--ids", "trust")
    assert values(study) == [1, 2, None, None]


def test_a_sheet_whose_settings_were_all_set_roughly_is_ours(study):
    tell(study, "id,temperature,solvent,value\n0,66,ethanol,1\n1,50,water,2\n2,95,ethanol,3\n3,35,water,4\n")
    assert values(study) == [1, 2, 3, 4]


def test_results_are_known_without_their_ids_and_constraints(study):
    tell(study, "id,value,constraint_1\n0,1.23456789,-1\n1,failed,\n")
    again = "solvent,temperature,value\nethanol,65,1.234568\nwater,51,failed\n"
    assert "2 rows: 2 already recorded" in tell(study, again)
    assert "repeat of trial 0" in tell(study, "solvent,temperature,value\nethanol,65,1.23\n")


def test_a_result_listed_with_and_without_its_id_is_pointed_out(study):
    assert "repeat of trial 0" in tell(study, "id,temperature,solvent,value\n0,65,ethanol,7\n,65,ethanol,7\n")


def test_a_batch_that_lost_its_ids_finishes_its_trials(study):
    assert "taken for trial 2" in tell(study, "temperature,solvent,value\n90,ethanol,3\n65,ethanol,1\n")
    assert values(study) == [1, None, 3, None]
    assert "trial 1 has the same settings, and stays pending" in tell(study, OLD + "51,water,9\n")
    assert values(study) == [1, None, 3, None, 310, 58, 9]


def test_a_withdrawn_result_does_not_come_back_with_its_sheet(study):
    sheet = "id,temperature,solvent,value\n0,,,99\n1,,,failed\n,60,water,310\n"
    tell(study, sheet)
    assert "--overwrite" in refuse("cancel", study, 2, 0)
    succeed("cancel", study, 0, 1, 4, "--overwrite")
    assert "3 rows: 3 withdrawn" in tell(study, sheet, "--overwrite")
    assert [trial.state for trial in trials(study)] == ["cancelled", "cancelled", "pending", "pending", "cancelled"]
    tell(study, sheet.replace("99", "9.9").replace("310", "31"))
    assert values(study) == [9.9, None, None, None, None, 31]


@pytest.mark.parametrize(
    ("row", "said"),
    [("0,70,ethanol,,", "temperature 65, now 70"), ("0,hot,,,", "'hot' is not a number"), ("0,,,,failed", "'failed'")],
)
def test_an_edit_without_a_result_is_pointed_out(study, row, said):
    message = tell(study, f"id,temperature,solvent,value,state\n{row}\n1,51,water,2,pending\n2,90,ethanol,,\n")
    assert said in message and message.count("Warning") == 1
    assert (trials(study)[0].params, values(study)) == (ASKED[0], [None, 2, None, None])


@pytest.mark.parametrize(
    ("header", "said"),
    [
        ("value 2", "Warning: the column 'value 2' looks like a result"),
        ("Yield (%)", "Warning: the column 'Yield (%)' looks like a result"),
        ("", "Warning: a column with no header"),
        ("Ausbeute", "Note: kept as notes, which the search does not read: 'Ausbeute'"),
    ],
)
def test_a_second_column_of_results_is_pointed_out(study, header, said):
    assert said in tell(study, f"id,value,{header}\n0,1,\n1,,2.5\n")


def test_a_wide_sheet_is_read_up_to_its_limit(study):
    sheet = "id,value," + ",".join(f"c{number}" for number in range(19_998))
    tell(study, f"{sheet}\n0,1\n")
    assert values(study)[0] == 1
    assert "limit of 20,000 columns" in refused(study, f"{sheet},more\n1,1\n")


@pytest.mark.quality
def test_a_lab_that_rounds_its_sheets_is_not_sent_to_one_setting_again_and_again(tmp_path, seed):
    def setting(params):
        """Coarser than a near repeat, which any search of ours avoids."""
        return tuple(2 * round(float(params[name]) / 2) for name in "ab")

    def loss(a, b):
        return (a - 34.02) ** 2 + (b - 65.97) ** 2

    space = {"a": (20, 80), "b": (20, 80)}
    study, used = new_study(tmp_path, space, budget=40, seed=seed), []
    for _ in range(40):
        (row,) = rows(succeed("ask", study, "--format", "csv"))
        used.append(setting(row))
        csv.writer(sheet := io.StringIO()).writerows([row, [row["id"], *used[-1], loss(*used[-1])]])
        tell(study, sheet.getvalue())
    # A search that is never told what was used keeps going back to the best setting.
    unaware = cro.minimize(lambda params: loss(*setting(params)), space, budget=40, seed=seed)
    assert 40 - len(set(used)) < (40 - len({setting(trial.params) for trial in unaware.trials})) / 3


# Each reads like advice for the command line or for Python.
LIKE_ADVICE = ["--overwrite", "--ids ignore", "pass --column a=b", "'cancel --overwrite'", "overwrite=True", "log=True"]


@pytest.mark.parametrize("text", LIKE_ADVICE)
def test_an_error_quotes_the_users_text_and_gives_advice_in_the_readers_terms(tmp_path, text):
    study = new_study(tmp_path, {"flag": cro.Choice([text, "other"]), "x": cro.Float(0, 5000)})
    by_command = refused(study, f'flag,x,value\n{text}x,1,1\nother,"1,234",2\n')
    with pytest.raises(ValueError) as from_python:
        cro.tell_table(cro.Optimizer.load(study), study.with_name("sheet.csv"))
    for message in (by_command, str(from_python.value)):
        assert f"row 2, column 'flag': {text + 'x'!r} is not a choice; did you mean {text!r}?" in message
    assert "Say which with --decimal point or --decimal comma" in by_command
    assert 'Say which with decimal="point" or decimal="comma"' in str(from_python.value)


@pytest.mark.parametrize("text", LIKE_ADVICE)
def test_a_warning_quotes_the_users_text_and_gives_advice_in_the_readers_terms(tmp_path, text):
    space = {"flag": cro.Choice([text, "other"]), "x": cro.Choice([1, 2])}
    study = new_study(tmp_path, space, [{"flag": "other", "x": 1}])
    (path := tmp_path / "sheet.csv").write_text(f"id,flag,x,value\n0,{text},7,\n")
    with pytest.warns(UserWarning) as caught:
        receipt = cro.tell_table(cro.Optimizer.load(study), path)
    edit = f"not recorded for trial 0: flag other, now {text}; column 'x': '7' is not a choice; they are 1, 2. "
    assert f"{edit}To record other numbers, 'change' its type" in tell(study, path.read_text())
    for message in (str(caught[0].message), receipt.warnings[0], str(receipt)):
        assert f"{edit}To record other numbers, make it Levels" in message


def test_a_cancelled_trial_is_not_taken_for_withdrawn_and_a_withdrawn_failure_stays_out(study):
    tell(study, "id,value\n0,failed\n1,5\n")
    succeed("cancel", study, 0, 1, 2, "--overwrite")
    assert "3 rows: 2 withdrawn, 1 failed" in tell(study, "id,value\n0,failed\n1,5\n2,failed\n")
    assert "2 rows: 1 recorded, 1 failed" in tell(study, "id,value\n0,5\n1,failed\n")
