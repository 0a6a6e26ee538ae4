"""Workbooks out and in."""

import datetime
import io
import subprocess
import sys
import zipfile

import openpyxl
import pytest
from cli_support import new_study, refuse, succeed, trials

import cro_asktell as cro

SPACE = {"temp": cro.Float(20, 110), "rate": cro.Float(1e-5, 1, log=True), "solvent": cro.Choice(["water", "ethanol"])}
ASKED = [
    {"temp": 63.28712345678912, "rate": 0.002345678912345678, "solvent": "water"},
    {"temp": 41.25, "rate": 0.987654321, "solvent": "ethanol"},
]
HEADER = ["temp", "rate", "solvent", "value"]


@pytest.fixture
def study(tmp_path):
    return new_study(tmp_path, SPACE, ASKED)


def book_of(study, *rows, change=lambda sheet: None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    change(book.active)
    book.save(path := study.with_name("book.xlsx"))
    return path


def repacked(path, change):
    with zipfile.ZipFile(path) as old:
        parts = {name: old.read(name) for name in old.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new:
        for name, content in parts.items():
            new.writestr(name, change(content) if name.endswith("sheet1.xml") else content)
    return path


def written(study, command="pending"):
    succeed(command, study, "-o", path := study.with_name(f"{command}.xlsx"))
    return path, openpyxl.load_workbook(path).active


def test_a_batch_is_ready_to_fill_in_and_what_it_showed_is_recorded(study):
    path, sheet = written(study)
    shown = [(0, 63.3, 0.00235, "water", None), (1, 41.25, 0.988, "ethanol", None)]
    assert list(sheet.values) == [("id", *HEADER), *shown]
    assert (sheet["B2"].number_format, sheet["D2"].number_format, sheet.freeze_panes) == ("0.00##", "@", "B2")
    assert sheet["E2"].fill.fill_type == "solid" and sheet.column_dimensions["D"].width > len("ethanol")
    sheet["E2"] = 1.234
    sheet.parent.save(path)
    assert succeed("tell", study, "--csv", path).stderr == "2 rows: 1 recorded, 1 without a value.\n"
    sheet["B3"], sheet["E3"] = 43, 2
    sheet.parent.save(path)
    said = succeed("tell", study, "--csv", path, "--overwrite").stderr
    assert said == "Edited in trial 1: temp 41.25, now 43.0\n2 rows: 1 already recorded, 1 recorded.\n"
    assert [(*trial.params.values(), trial.value) for trial in trials(study)] == [
        (63.3, 0.00235, "water", 1.234),
        (43, 0.988, "ethanol", 2),
    ]


def test_a_file_that_may_hold_results_is_not_replaced(study, tmp_path):
    path, _ = written(study, "ask")
    assert "may hold results" in refuse("ask", study, "-o", path)
    assert "is the study itself" in refuse("ask", study, "-o", study, "--overwrite")
    assert "no folder" in refuse("ask", study, "-o", tmp_path / "none" / "b.xlsx")
    assert "must end in" in refuse("ask", study, "-o", tmp_path / "b.xls")
    assert "must end in .csv" in refuse("ask", study, "-o", tmp_path / "b.xlsx", "--format", "csv")
    succeed("pending", study, "-o", path, "--overwrite")
    assert openpyxl.load_workbook(path).active.max_row == 4


def test_text_stays_text_and_reads_back(tmp_path):
    values = [
        "=A1",
        "#N/A",
        "007",
        "1",
        1,
        "TRUE",
        True,
        "",
        " a ",
        "'q",
        "5%",
        "-",
        "max",
        None,
        [1],
        10**17 + 1,
        1 / 3,
    ]
    study = new_study(tmp_path, {"=c": cro.Choice(values)}, [{"=c": value} for value in values])
    content = succeed("pending", study, "--format", "xlsx").stdout_bytes
    sheet = openpyxl.load_workbook(io.BytesIO(content)).active
    assert [(cell.value, cell.data_type) for cell in sheet["B"][:5]] == [(text, "s") for text in ("=c", *values[:4])]
    for number in range(2, len(values) + 2):
        sheet.cell(number, 3, 1)
        sheet.cell(number + len(values), 3, 2)
        sheet.cell(number + len(values), 2, sheet.cell(number, 2).value).data_type = sheet.cell(number, 2).data_type
    sheet.parent.save(file := io.BytesIO())
    succeed("tell", study, "--csv", "-", stdin=file.getvalue())
    assert repr([trial.params["=c"] for trial in trials(study)]) == repr(values * 2)


def test_an_export_keeps_every_digit_and_none_of_the_search_s_chemistry(study):
    succeed("tell", study, 0, 0.1 + 0.2, "--constraint", "inf")
    succeed("fail", study, 1, "--reason", "=1+1 \x1b[31m")
    path, sheet = written(study, "export")
    header, first, second = sheet.values
    assert header == ("id", *HEADER, "constraint_1", "state", "reason")
    assert (first[1], first[5], second[-1]) == (ASKED[0]["temp"], "inf", "=1+1 \ufffd[31m")
    assert "1 already recorded" in succeed("tell", study, "--csv", path, "--overwrite").stderr
    printed = succeed("export", study)
    assert ",state,reaction,reason\n" in printed.stdout and "not your chemistry" in printed.stderr


def test_a_stored_number_needs_no_decimal_mark_and_a_percentage_is_as_it_shows(study):
    def formats(sheet):
        sheet["D2"].number_format, sheet["D3"].number_format = "0.0%", '0.0"%"'

    rows = [["temp", "rate", "solvent", "value (%)"], [25.125, "0,5", "water", 0.855], [30, "0,25", "water", 0.5]]
    succeed("tell", study, "--csv", book_of(study, *rows, change=formats))
    assert [(*trial.params.values(), trial.value) for trial in trials(study)[2:]] == [
        (25.125, 0.5, "water", 85.5),
        (30, 0.25, "water", 0.5),
    ]


def test_formulas_count_once_a_spreadsheet_has_computed_them(study):
    path = book_of(study, ["id", "value"], [0, "=2*3"], [1, '=IF(1,"")'])
    assert "row 2, column 'value': the formula '=2*3' was never computed" in refuse("tell", study, "--csv", path)
    computed = {b"2*3</f><v />": b"2*3</f><v>6</v>", b'<c r="B3">': b'<c r="B3" t="str">'}
    for old, new in computed.items():
        repacked(path, lambda content, old=old, new=new: content.replace(b"<v></v>", b"<v />").replace(old, new))
    succeed("tell", study, "--csv", path)
    assert [trial.value for trial in trials(study)] == [6, None]


@pytest.mark.parametrize("cell", [datetime.date(2024, 5, 1), "#DIV/0!", True])
def test_a_date_an_error_or_a_truth_value_is_no_result(study, cell):
    assert "is not a number" in refuse("tell", study, "--csv", book_of(study, ["id", "value"], [0, cell]))


def test_a_merged_setting_holds_for_each_of_its_rows(study):
    rows = [["Plate 1"], HEADER, [50, 0.1, "water", 1, None, "a remark"], [None, 0.2, "water", 2]]
    said = succeed("tell", study, "--csv", book_of(study, *rows, change=lambda s: s.merge_cells("A3:A4"))).stderr
    assert "merged cell" in said and "the header is in row 2" in said
    assert [trial.params["temp"] for trial in trials(study)[2:]] == [50, 50]


def test_the_worksheet_is_found_or_asked_for(study):
    def add_results(sheet, titles):
        for value, title in enumerate(titles):
            other = sheet.parent.create_sheet(title)
            other.append(["id", "value"])
            other.append([value, 5])

    path = book_of(study, ["About"], change=lambda sheet: add_results(sheet, ["one"]))
    assert "the worksheet 'one' is read, and not 'Sheet'" in succeed("tell", study, "--csv", path).stderr
    book_of(study, ["About"], change=lambda sheet: add_results(sheet, ["one", "two"]))
    assert "'one', 'two'; choose one with --sheet" in refuse("tell", study, "--csv", path)
    assert "did you mean 'two'" in refuse("tell", study, "--csv", path, "--sheet", "tow")
    succeed("tell", study, "--csv", path, "--sheet", "two")
    assert [trial.value for trial in trials(study)] == [5, 5]


DAMAGE = {
    "unpacks to more than the limit of 100 MB": lambda content: content + b" " * 10**8,
    "XML entities": lambda content: b'<!DOCTYPE w [<!ENTITY a "aa">]>' + content,
    "cannot be read as an .xlsx workbook": lambda content: content[:-40],
    "a million rows": lambda content: content.replace(b'<row r="2"', b'<row r="2000000000"'),
}


@pytest.mark.parametrize("cause", DAMAGE)
def test_a_huge_or_damaged_workbook_is_refused(study, cause):
    path = repacked(book_of(study, ["id", "value"], [0, 1]), DAMAGE[cause])
    assert cause in refuse("tell", study, "--csv", path)


def test_the_extras_cost_no_import_and_their_lack_spends_no_budget(study):
    script = (
        "import sys; from cro_asktell.cli import main; assert not {'openpyxl', 'pandas'} & set(sys.modules);"
        "sys.modules['openpyxl'] = None; main()"
    )
    words = ["ask", study, "-o", study.with_name("batch.xlsx")]
    done = subprocess.run([sys.executable, "-c", script, *words], capture_output=True, text=True)
    assert 'pip install "cro-asktell[xlsx]"' in done.stderr and len(trials(study)) == 2
