"""The manual's commands optimize a real solver from its input deck."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest
from cli_support import in_background, objects, succeed, trials, wait_until
from test_cli_walkthrough import DOCS, blocks, commands

EXAMPLE = DOCS.parent / "examples" / "amplifier"
GUIDE = "guides/simulation.md"


def test_the_manual_quotes_the_deck():
    quoted = "".join(blocks(GUIDE, "spice")).splitlines()
    assert quoted and set(quoted) <= set((EXAMPLE / "amplifier.cir").read_text().splitlines())
    assert blocks(GUIDE, "toml") == [(EXAMPLE / "space.toml").read_text()]


@pytest.mark.slow
@pytest.mark.skipif(shutil.which("ngspice") is None, reason="ngspice is not installed")
def test_the_amplifier_with_two_workers_a_kill_and_a_resume(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(EXAMPLE, tmp_path / "amplifier"))
    init, enqueue, run, status, best, summary, init_second, run_second = (words[1:] for words in commands(GUIDE))
    assert run[run.index("--workers") + 1] == "2" and run[run.index("--") + 1] == "ngspice"
    succeed(*init)
    succeed(*enqueue)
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
    assert after[0].params["collector"] == 2200 and winner["value"] > after[0].value
    assert f"(trial {winner['id']})" in succeed(*status).stdout
    succeed(*summary)
    assert "bandwidth" in Path("report.html").read_text(encoding="utf-8")

    deck = Path("amplifier.cir")
    deck.write_text(deck.read_text().replace("Cload out 0 10p", "Cload out 0 20p"))
    succeed(*init_second)
    succeed(*run_second)
    assert [trial.state for trial in trials("second.json")] == ["complete"] * 12
    assert "Cload out 0 20p" in Path("second/0/deck.cir").read_text()
