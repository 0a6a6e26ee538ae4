"""What an ask and a tell cost through ``serve``, against the two commands."""

import compileall
import json
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import fmean
from typing import Any

import cro_asktell as cro

from ..harness.timing import Ratio, Stopwatch

COMMAND = [sys.executable, "-m", "cro_asktell"]
SPACE = dict.fromkeys((f"x{index}" for index in range(5)), (-5.0, 5.0))
# The search refits its models now and then, so the server's mean needs many trials. They are cheap.
SERVED_IN_A_ROUND = 8


def _loss(params: dict[str, float]) -> float:
    return sum((value - 1) ** 2 + abs(value) for value in params.values())


def _request(server: "subprocess.Popen[bytes]", **request: Any) -> Any:
    assert server.stdin is not None and server.stdout is not None
    server.stdin.write(json.dumps(request).encode() + b"\n")
    server.stdin.flush()
    if "error" in (answer := json.loads(server.stdout.readline())):
        raise RuntimeError(answer["error"])
    return answer


def _served_trial(server: "subprocess.Popen[bytes]") -> None:
    trial = _request(server, command="ask")
    _request(server, command="tell", id=trial["id"], value=_loss(trial["params"]))


def _commanded_trial(study: Path) -> None:
    trial = json.loads(subprocess.run([*COMMAND, "ask", study], capture_output=True, check=True).stdout)
    result = str(trial["id"]), str(_loss(trial["params"]))
    subprocess.run([*COMMAND, "tell", study, *result], capture_output=True, check=True)


def _ratio(folder: Path, size: int, rounds: int) -> Ratio:
    optimizer = cro.Optimizer(SPACE, seed=0)
    for _ in range(size):
        trial = optimizer.ask()
        optimizer.tell(trial, _loss(trial.params))
    optimizer.save(served := folder / f"served-{size}.json")
    commanded = Path(shutil.copy(served, folder / f"commanded-{size}.json"))
    with subprocess.Popen([*COMMAND, "serve", served], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as server:
        # The first of each starts the server, and warms the caches.
        _served_trial(server)
        _commanded_trial(commanded)
        # Wall time, since waiting for the disk is much of the server's cost.
        ours, theirs = Stopwatch(time.perf_counter), Stopwatch(time.perf_counter)
        for _ in range(rounds):  # They take turns, so that both meet the same load.
            for _ in range(SERVED_IN_A_ROUND):
                with ours.lap():
                    _served_trial(server)
            with theirs.lap():
                _commanded_trial(commanded)
    name = f"An ask and a tell through `serve` after {size:,} trials, against the two commands"
    return Ratio(name, fmean(ours.laps), fmean(theirs.laps), 1 / 20)


def serve(sizes: tuple[int, ...] = (100, 1000), rounds: int = 5) -> list[Ratio]:
    """Times both on copies of one study, all of whose trials the default search chose, as means over the rounds."""
    compileall.compile_dir(Path(cro.__file__).parent, quiet=2)
    with tempfile.TemporaryDirectory() as folder:
        return [_ratio(Path(folder), size, rounds) for size in sizes]
