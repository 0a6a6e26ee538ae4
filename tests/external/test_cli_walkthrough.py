import os
import re
import subprocess
import sys
from pathlib import Path

from cli_support import succeed, trials

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (DOCS / page).read_text(), re.DOTALL | re.MULTILINE)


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
    assert trials(tmp_path / "study.json")[2].value == 71.5
    assert len((tmp_path / "all.csv").read_text().splitlines()) == 15
    assert (tmp_path / "study.png").read_bytes().startswith(b"\x89PNG")


def test_the_manual_s_space_file(tmp_path):
    (space := tmp_path / "space.toml").write_text("".join(blocks("command-line.md", "toml")))
    assert (
        "3 parameters and 1 rule, to maximize yield"
        in succeed("init", tmp_path / "study.json", "--space", space).stderr
    )
