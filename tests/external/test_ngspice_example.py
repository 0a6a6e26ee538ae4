"""The manual's commands optimize a real solver from its input deck."""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
from cli_support import in_background, objects, succeed, trials, wait_until
from test_cli_walkthrough import DOCS, blocks

EXAMPLE = DOCS.parent / "examples" / "amplifier"


def test_the_manual_quotes_the_deck():
    (quoted,) = blocks("simulation.md", "spice")
    assert set(quoted.splitlines()) <= set((EXAMPLE / "amplifier.cir").read_text().splitlines())


@pytest.mark.slow
@pytest.mark.skipif(shutil.which("ngspice") is None, reason="ngspice is not installed")
def test_the_amplifier_with_two_workers_a_kill_and_a_resume(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(EXAMPLE, tmp_path / "amplifier"))
    _, init, run, best = (shlex.split(block.replace("\\\n", ""))[1:] for block in blocks("simulation.md", "sh"))
    assert run[run.index("--workers") + 1] == "2" and run[run.index("--") + 1] == "ngspice"
    succeed(*init)
    with in_background(*run):
        wait_until(Path("runs/8/stdout.txt").exists)
    before = trials("study.json")
    assert any(trial.state == "pending" for trial in before)

    assert "Warning" not in succeed(*run).stderr
    after = trials("study.json")
    assert [trial.state for trial in after] == ["complete"] * 40
    for old, new in zip(before, after, strict=False):
        assert old == new if old.state == "complete" else old.params == new.params
    assert len({tuple(trial.params.values()) for trial in after}) == 40
    for trial in after:
        deck = dict(re.findall(r"^\.param (\w+) = (\S+)", Path(f"runs/{trial.id}/deck.cir").read_text(), re.MULTILINE))
        assert {name: float(deck[name]) for name in trial.params} == trial.params

    (winner,) = objects(succeed(*best))
    again = subprocess.run(["ngspice", "-b", f"runs/{winner['id']}/deck.cir"], capture_output=True, text=True).stdout
    assert all(f"{name} = {value:e}" in again for name, value in winner["values"].items())
    assert winner["values"]["gain"] >= 20 and winner["values"]["power"] <= 25
