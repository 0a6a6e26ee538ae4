import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import openpyxl
import pytest
from cli_support import succeed, trials

DOCS = Path(__file__).parents[2] / "docs"
EXAMPLE = DOCS.parent / "examples" / "solvents"


def blocks(page, language):
    text = (DOCS / page).read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def commands(page):
    return [shlex.split(line) for line in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()]


def test_the_lab_guide_quotes_its_files():
    assert blocks("guides/lab.md", "toml") == [(EXAMPLE / "space.toml").read_text()]
    assert blocks("guides/lab.md", "csv") == [(EXAMPLE / "earlier.csv").read_text()]


@pytest.mark.slow
def test_the_lab_guide_runs_as_written(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(EXAMPLE, tmp_path / "solvents"))
    printed = ""
    for program, *arguments in commands("guides/lab.md"):
        if program == "python":
            monkeypatch.setattr(sys, "argv", arguments)
            runpy.run_path(arguments[0])
        else:
            assert program == "cro-asktell"
            done = succeed(*arguments)
            printed += done.stderr + done.stdout

    assert not re.search("Warning: (?!do not rely on the predictions)", printed), printed
    promised = blocks("guides/lab.md", "text")
    assert promised
    for output in promised:
        assert output in printed, printed
    assert "Edited in trial 5: catalyst" in printed and "\noutlook  " in printed
    recorded = trials("study.json")
    assert recorded[2].values["cost"] == 12.55
    assert [trial.state for trial in recorded[6:8]] == ["failed", "cancelled"]
    assert {sum(trial.params[name] for name in ("water", "ethanol", "toluene")) for trial in recorded} == {100}
    assert len({trial.params["temperature"] for trial in recorded[8:14]}) == 1
    explained = {cell.value for cell in openpyxl.load_workbook("plate3.xlsx").active[1]}
    assert explained >= {"explain.predicted.yield", "explain.spread.yield", "explain.why"}
    assert openpyxl.load_workbook("all.xlsx").active.max_row == 1 + len(recorded)
    assert "our usual recipe" in Path("report.html").read_text(encoding="utf-8").partition("<table")[0]
    second = trials("second.json")
    assert len(second) == 6 and second[0].params["ethanol"] == 50
    assert "learns from  study.json (19 trials, trust " in printed


def test_the_manual_s_space_file(tmp_path):
    (space := tmp_path / "space.toml").write_text("".join(blocks("command-line.md", "toml")))
    assert (
        "33 parameters and 1 rule, to maximize yield"
        in succeed("init", tmp_path / "study.json", "--space", space).stderr
    )
