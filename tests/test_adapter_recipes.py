"""The manual's recipes for Hydra's sweepers, Optuna's command line and Nevergrad's archive work as they are printed."""

import importlib.metadata
import json
import math
import re
import shlex
import subprocess
import sys
from pathlib import Path

import optuna
import pytest

DOCS = Path(__file__).parent.parent / "docs"
OPTUNA = [sys.executable, "-c", "import sys, optuna.cli; sys.exit(optuna.cli.main())"]

pytestmark = pytest.mark.slow


def blocks(page, heading, language):
    section = (DOCS / page).read_text(encoding="utf-8").split(f"\n## {heading}\n")[1].split("\n## ")[0]
    return re.findall(rf"^```{language}\n(.*?)^```", section, re.MULTILINE | re.DOTALL)


def run(folder, *command):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def sweep(folder, host, configs):
    if not any(importlib.metadata.distributions(name=f"hydra-{host.lower()}-sweeper")):
        pytest.skip(f"Hydra's {host} sweeper is not installed")
    section = f"{host.lower()}.md", f"Hydra's {host} sweeper"
    for name, text in zip([*configs, "train.py"], blocks(*section, "yaml") + blocks(*section, "py"), strict=True):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")
    output = run(folder, sys.executable, "train.py", "--multirun")
    assert float(re.search(r"Best parameters: \{?'?x'?[:=] ?([\d.]+)", output)[1]) == pytest.approx(2, abs=0.2)
    return output


def test_hydras_optuna_sweeper(tmp_path):
    assert "Sampler: CROSampler" in sweep(
        tmp_path, "Optuna", ["conf/hydra/sweeper/sampler/cro.yaml", "conf/config.yaml"]
    )


def test_hydras_nevergrad_sweeper(tmp_path):
    assert "optimizer=CRO," in sweep(tmp_path, "Nevergrad", ["conf/config.yaml"])


def test_optunas_command_line(tmp_path):
    section = "optuna.md", "Optuna's command line"
    (tmp_path / "ask.py").write_text(blocks(*section, "py")[0], encoding="utf-8")
    programs = {"optuna": OPTUNA, "python": [sys.executable]}
    lines = map(shlex.split, blocks(*section, "sh")[0].splitlines())
    outputs = [run(tmp_path, *programs[program], *arguments) for program, *arguments in lines]

    # CROSampler starts at the centre, where Optuna's default sampler would draw at random.
    assert json.loads(outputs[1]) == {"number": 0, "params": {"x": 0.0}}
    assert optuna.load_study(study_name="demo", storage=f"sqlite:///{tmp_path / 'tuning.db'}").best_value == 4.0


@pytest.mark.filterwarnings("ignore:Clipping very high value", "ignore:do not rely on these importances")
def test_the_nevergrad_guide_explains_a_failure_as_a_failure(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page, names = "guides/nevergrad.md", {}
    exec(blocks(page, "The script that you have", "python")[0], names)
    optimizer = names["optimizer"] = names["ng"].optimizers.RandomSearch(names["parametrization"]())
    for loss in (3.0, math.nan, 1.0, math.inf):
        optimizer.tell(optimizer.ask(), loss)
    exec(blocks(page, "Explain the result: importances and a report", "python")[0], names)
    assert [trial.state for trial in names["study"].trials] == ["complete", "failed", "complete", "failed"]
