import os
import re
import subprocess
import sys
from pathlib import Path

import openpyxl
import pytest
from cli_support import succeed, trials, windows_lacks

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (DOCS / page).read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.slow
@windows_lacks("POSIX shell, which the page is written for")
def test_the_lab_loop_runs_as_written(tmp_path):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["sh", "-ec", "".join(blocks("lab-loop.md", "sh"))],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    assert done.returncode == 0, done.stdout
    assert "Warning" not in done.stdout
    promised = blocks("lab-loop.md", "text")
    assert promised
    for output in promised:
        assert output in done.stdout
    recorded = trials(tmp_path / "study.json")
    assert recorded[2].values["cost"] == 12.5
    assert {sum(trial.params[name] for name in ("water", "ethanol", "toluene")) for trial in recorded} == {100}
    assert len({trial.params["temperature"] for trial in recorded[8:14]}) == 1
    assert openpyxl.load_workbook(tmp_path / "all.xlsx").active.max_row == 27
    assert all((tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG") for name in ("front", "effects"))
    second = trials(tmp_path / "second.json")
    assert len(second) == 12 and second[0].params["ethanol"] == 50
    assert "learns from  study.json (25 results, trust " in done.stdout


def test_the_manual_s_space_file(tmp_path):
    (space := tmp_path / "space.toml").write_text("".join(blocks("command-line.md", "toml")))
    assert (
        "33 parameters and 1 rule, to maximize yield"
        in succeed("init", tmp_path / "study.json", "--space", space).stderr
    )
