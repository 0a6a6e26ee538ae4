"""``serve``: what it answers, what it refuses, and how it shares a study."""

import contextlib
import json
import math
import os
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest
from cli_support import COMMAND, new_study, objects, python, refuse, succeed, trials, wait_until, windows_lacks

import cro_asktell as cro

MANUAL = Path(__file__).parents[2] / "docs" / "serve.md"
TWO = {"objectives": {"yield": "maximize", "price": "minimize"}}


def line_of(request):
    return (request if isinstance(request, bytes) else json.dumps(request).encode()) + b"\n"


def serve(study, *requests):
    """The answers of a server in this process."""
    result = succeed("serve", study, stdin=b"".join(map(line_of, requests)))
    assert result.stderr == "" and len(objects(result)) == len(requests)
    return objects(result)


def call(command, **keys):
    return {"command": command, **keys}


class Client:
    """Drives a real server, and waits for each answer."""

    def __init__(self, study, command=COMMAND):
        self.process = subprocess.Popen([*command, "serve", study], stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    def __call__(self, command, **keys):
        self.process.stdin.write(line_of(call(command, **keys)))
        self.process.stdin.flush()
        return json.loads(self.process.stdout.readline())


@pytest.fixture
def connect():
    with contextlib.ExitStack() as servers:

        def start(*arguments):
            servers.enter_context((client := Client(*arguments)).process)
            return client

        yield start


def test_it_asks_what_the_commands_ask(tmp_path):
    space = {"x": cro.Float(-5, 5), "kind": cro.Choice(["é", None, [1]])}
    copy = shutil.copy(study := new_study(tmp_path, space, budget=12), tmp_path / "copy.json")
    printed, requests = [], []
    for number in range(12):
        printed.append(succeed("ask", copy).stdout)
        succeed("tell", copy, number, value := json.loads(printed[-1])["params"]["x"] ** 2)
        requests += [call("ask"), call("tell", id=number, value=value), call("status")]
    answers = succeed("serve", study, stdin=b"".join(map(line_of, requests))).stdout.splitlines(keepends=True)
    assert answers[::3] == printed and trials(study) == trials(copy)
    assert json.loads(answers[1]) == {"id": 0, "state": "complete", "remaining": 11}


def test_it_explains_as_the_command_does(tmp_path):
    study = new_study(tmp_path, asked=[{"x": 1}, {"x": 3}], **TWO)
    serve(study, call("tell", id=0, value=[80, None]), call("tell", id=1, value=[70, None]))
    copy = shutil.copy(study, tmp_path / "copy.json")
    one, batch, plain, wrong = serve(
        study,
        call("ask", explain=True),
        call("ask", n=2, explain=[True]),
        call("ask", explain=False),
        call("ask", explain="why"),
    )
    (warning,), printed = one.pop("warnings"), succeed("ask", copy, "--explain")
    assert [one] == objects(printed) and one["predicted"]["yield"]["std"] > 0 and one["predicted"]["price"] is None
    assert warning.startswith("do not rely on the predictions") and warning in printed.stderr
    assert batch["trials"] == objects(succeed("ask", copy, "-n", 2, "--explain"))
    assert list(plain) == ["id", "params"] and "explain must be" in wrong["error"]


def test_a_batch_is_one_line_even_if_it_falls_short(tmp_path):
    study = new_study(tmp_path, {"a": cro.Int(0, 2), "b": cro.Int(0, 1), "c": cro.Int(0, 1)})
    short, one, none = serve(
        study, call("ask", n=5, same=["b"], set={"c": 1}), call("ask", n=1), call("ask", set={"a": 7})
    )
    assert [len({each["params"][name] for each in short["trials"]}) for name in "abc"] == [3, 1, 1]
    assert short["trials"][0]["params"]["c"] == 1
    assert short["warnings"] == ["the space had only 3 points left with these settings"]
    assert [each["id"] for each in one["trials"]] == [3] and "outside its range" in none["error"]


def test_results_with_all_that_goes_with_them(tmp_path):
    study = new_study(tmp_path, asked=[{"x": number} for number in range(4)], **TWO)
    answers = serve(
        study,
        call("tell", id=0, value={"price": 2, "yield": None}, constraints=[-1], notes={"by": ["Kim"]}, cost=3),
        call("tell", id=0, value={"yield": 80}),
        call("tell", id=0, value={"yield": 80}, overwrite=True),
        call("tell", id=1, value="failed"),
        call("fail", id=2, reason="no mesh", cost=1),
        call("cancel", id=3),
        call("add", params={"x": 9}, value=[70, 1]),
        call("cancel", id=1, overwrite=True),
    )
    assert 'pass "overwrite": true to correct it' in answers.pop(1)["error"]
    states = ["complete", "complete", "failed", "failed", "cancelled", "complete", "cancelled"]
    assert [answer["state"] for answer in answers] == states and "outside its range" in answers[5]["warnings"][0]
    first, _, failed, _, added = trials(study)
    assert (first.values, first.constraints) == ({"yield": 80, "price": 2}, (-1,))
    assert (first.notes, first.cost, failed.reason, failed.cost) == ({"by": ["Kim"]}, 3, "no mesh", 1)
    assert (added.params, added.values) == ({"x": 9}, {"yield": 70, "price": 1})


def test_queries_answer_as_the_commands_do(tmp_path):
    study = new_study(tmp_path, asked=[{"x": 1}], **TWO)
    assert "no trial has a result yet" in serve(study, call("best"))[0]["error"]
    serve(study, call("add", params={"x": 9}, value=[70, 1]))
    pending, front, best, status, export = serve(study, *map(call, ["pending", "front", "best", "status", "export"]))
    assert pending == {"trials": objects(succeed("pending", study))}
    assert front["trials"] == objects(said := succeed("front", study))
    assert said.stderr == f"Warning: {front['warnings'][0]}\n"
    assert "not in the space" in best.pop("warnings")[0] and [best] == objects(succeed("best", study))
    assert [status] == objects(succeed("status", study, "--format", "json"))
    assert [(each["state"], each["value"]) for each in export["trials"]] == [("pending", None), ("complete", 70)]


def test_enqueue_and_budget(tmp_path):
    study = new_study(tmp_path, [(0, 1), (0, 1)], budget=1)
    requests = call("enqueue", params=[0.5, 0.25]), call("ask"), call("ask", set={"x1": 1}), call("budget", n=5, cost=9)
    _, queued, beyond, raised = serve(study, *requests)
    assert queued == {"id": 0, "params": [0.5, 0.25]} and beyond["params"][1] == 1
    assert "past the budget of 1" in beyond["warnings"][0]
    assert raised == {"remaining": 3} and cro.Optimizer.load(study).cost_budget == 9
    serve(study, call("tell", id=0, value=1, params={"x1": 0.75}))
    assert trials(study)[0].params.tolist() == [0.5, 0.75]


def test_parameters_that_are_not_named_were_run_as_asked(tmp_path):
    space = {"x": cro.Float(0, 9), "on": cro.Choice([True, False]), "y": cro.Int(0, 9, when={"on": True})}
    study = new_study(tmp_path, space, asked=[{"x": 1.0, "on": True, "y": 2}, {"x": 3.0, "on": True, "y": 4}])
    told = serve(study, call("tell", id=0, value=1, params={"x": 5}), call("tell", id=1, value=1, params={"on": False}))
    assert [trial.params for trial in trials(study)] == [{"x": 5, "on": True, "y": 2}, {"x": 3, "on": False}]
    assert not any("warnings" in answer for answer in told)


def test_reports_get_the_studys_advice(tmp_path):
    optimizer = cro.Optimizer({"x": (0, 1)}, steps=10, seed=0)
    for number in range(12):
        trial = optimizer.ask()
        for step in range(1, 11):
            optimizer.report(trial, number / 10 + 1 / step, step=step)
        optimizer.tell(trial, number / 10 + 0.1)
    optimizer.ask_many(2)
    optimizer.save(study := tmp_path / "study.json")
    reports = [call("report", id=id, value=end + 1 / s, step=s) for s in range(1, 8) for id, end in ((12, -1), (13, 5))]
    *_, good, bad, stopped, late = serve(
        study, *reports, call("stop", id=13, cost=2), call("report", id=12, value=1, step=11)
    )
    assert (good, bad, stopped["state"]) == ({"id": 12, "stop": False}, {"id": 13, "stop": True}, "stopped")
    assert late["error"].startswith("step must be at most") and trials(study)[13].cost == 2


BAD_LINES = [
    (b"", "not JSON"),
    (b"ask", "one object on each line"),
    (b'{"command": "ask"} {"command": "ask"}', "one object on each line"),
    (b'{"command": "tell", "id": 0, "value": -nan}', "in quotes"),
    (b'{"command": "fail", "id": 0, "reason": "\xe9"}', "not UTF-8"),
    (b'{"command": "fail", "id": 0, "reason": "\\ud800"}', "not UTF-8"),
    (b'{"command": "tell", "id": 0, "value": 1, "value": 2}', "'value' is given twice"),
    (b"[" * 100_000, "nested too deeply"),
    (b" " * 12_000_000 + b'{"command": "ask"}', "limit of 10 MB"),
    ([1, 2], "not a JSON object"),
    (None, "not a JSON object"),
    ({"id": 0}, 'needs a "command"'),
    ({"command": {"a": 1}}, 'needs a "command"'),
    (call("aks"), "did you mean 'ask'?"),
    (call("status", id=0), 'takes only "command"'),
    (call("tell", id=0, vaule=1), "did you mean 'value'?"),
    (call("tell", id=0, value=1, optimizer=1), "has no key 'optimizer'"),
    (call("tell", value=1), 'tell needs "id"'),
    (call("tell", id=0, value=None), 'send "fail" or "cancel"'),
    (call("tell", id=0, value=["NA"]), "null, NA or empty"),
    (call("tell", id=0, value=True), "value must be a number, got true"),
    (call("tell", id=0, value="high"), "write a plain number"),
    (call("tell", id=0, value=[1, 2]), "must be a number"),
    (call("tell", id=0, value=10**400), "too large"),
    (call("tell", id=0, value={"loss": 1}), "not an objective"),
    (call("tell", id=7, value=1), "there is no trial 7"),
    (call("tell", id=-1, value=1), "there is no trial -1"),
    (call("tell", id=False, value=1), "id must be a whole number"),
    (call("tell", id=math.nan, value=1), "id must be a whole number"),
    (call("tell", id=0, value=1, cost=-1), "cost must be at least 0"),
    (call("tell", id=0, value=1, constraints=[1, "NA"]), "a constraint"),
    (call("tell", id=0, value=1, constraints=[math.nan]), "hold NaN"),
    (call("tell", id=0, value=1, notes="fine"), "notes must look like"),
    (call("tell", id=0, value=1, notes={"a": math.nan}), "JSON cannot hold"),
    (call("tell", id=0, value=1, overwrite="no"), "overwrite must be true or false"),
    (call("tell", id=0, value=1, params={"x": "a"}), "parameter 'x' must be a number"),
    (call("tell", id=0, value=1, params={"y": 1}), "'y' is not a parameter"),
    (call("fail", id=0, reason=3), "reason must be a text"),
    (call("report", id=0, value=1, step=1), "only in a study with steps"),
    (call("ask", n=0), "n must be from 1 to 10,000"),
    (call("ask", n=10**9), "n must be from 1 to 10,000"),
    (call("ask", same="y"), "same: 'y' is not a parameter"),
    (call("ask", set="x=1"), 'set must look like {"x": ...}'),
    (call("enqueue", params={"x": None}), "no parameter a value"),
    (call("budget"), 'needs "n" or "cost"'),
    (call("budget", n=50, cost=0), "cost must be above 0"),
]


@pytest.mark.parametrize(("line", "cause"), BAD_LINES, ids=range(len(BAD_LINES)))
def test_a_bad_line_changes_nothing_and_the_server_goes_on(tmp_path, line, cause):
    before = (study := new_study(tmp_path, asked=[{"x": 1}])).read_bytes()
    first, refusal, second = serve(study, call("status"), line, call("status"))
    assert list(refusal) == ["error"] and cause in refusal["error"]
    assert first == second and study.read_bytes() == before


def test_line_ends_a_byte_order_mark_and_a_bare_nan(tmp_path):
    lines = b'\xef\xbb\xbf{"command": "ask"}\r\n{"command": "tell", "id": 0, "value": NaN}'
    assert objects(succeed("serve", new_study(tmp_path), stdin=lines))[1]["state"] == "failed"


def test_what_jsonlite_writes(tmp_path):
    study = new_study(tmp_path, {"x": cro.Float(0, 9), "kind": cro.Choice([[1], "NA", None, "b"])}, **TWO)
    kinds = [[1], ["NA"], None, ["b"]]
    answers = serve(
        study,
        *(call(["ask"], set={"kind": kind, "x": "NA"}, same="x", n={}) for kind in kinds),
        call(["tell"], id=[0], value={"yield": [1.5], "price": ["NA"]}, constraints=-1, cost=["NA"], notes=[]),
        call("tell", id=1.0, value=["NA", "-Inf"], overwrite=[False]),
        call("tell", id=2, value=["NaN"]),
    )
    assert [answer["params"]["kind"] for answer in answers[:4]] == [[1], "NA", None, "b"]
    results = [{"yield": 1.5, "price": None}, {"yield": None, "price": -math.inf}, None]
    assert [trial.values for trial in trials(study)[:3]] == results and answers[-1]["state"] == "failed"


def test_a_study_that_cannot_be_opened_ends_it_at_once(tmp_path):
    assert "there is no study at this path" in refuse("serve", tmp_path / "study.json")


def test_an_answered_result_survives_a_kill(tmp_path, connect):
    client = connect(study := new_study(tmp_path))
    assert client("tell", id=client("ask")["id"], value=1.5)["state"] == "complete"
    if os.name != "nt":  # Wine cannot list them
        assert psutil.Process(client.process.pid).net_connections("all") == []
    client.process.kill()
    assert [trial.value for trial in trials(study)] == [1.5]


def test_a_change_that_cannot_be_saved_is_refused_and_can_be_sent_again(tmp_path, connect):
    client = connect(study := new_study(tmp_path, asked=[{"x": 1}]))
    (obstacle := tmp_path / "study.json.partial").mkdir()
    assert "the study was left as it was" in client("tell", id=0, value=1)["error"]
    assert client("status")["pending"] == 1
    obstacle.rmdir()
    moved = study.rename(tmp_path / "moved.json")
    assert "there is no study" in client("tell", id=0, value=2)["error"] and "error" in client("status")
    moved.rename(study)
    assert client("tell", id=0, value=2)["state"] == "complete" and trials(study)[0].value == 2


def test_it_takes_in_what_the_commands_did(tmp_path, connect):
    client = connect(study := new_study(tmp_path, budget=3))
    assert client("ask")["id"] == 0
    succeed("run", study, *python("print(-7)"))
    assert client("best")["value"] == -7
    (tmp_path / "space.toml").write_text('[x]\ntype="float"\nlow=-5\nhigh=5\n[y]\ntype="int"\nlow=1\nhigh=1')
    succeed("change", study, "--space", tmp_path / "space.toml")
    assert client("tell", id=0, value=1)["state"] == "complete" and client("ask")["params"]["y"] == 1
    assert [trial.value for trial in trials(study)] == [1, -7, -7, None]


@pytest.mark.slow
def test_two_servers_and_a_run_lose_nothing(tmp_path, connect):
    study = new_study(tmp_path, budget=1000)

    def work(client):
        told = {}
        while len(told) < 15:
            trial = client("ask")
            assert client("tell", id=trial["id"], value=trial["params"]["x"])["state"] == "complete"
            told[trial["id"]] = trial["params"]["x"]
        return told

    clients = connect(study), connect(study)
    with subprocess.Popen([*COMMAND, "run", study, *python("print(x)")], stdout=subprocess.DEVNULL) as run:
        wait_until(lambda: clients[0]("status")["complete"] and "error" not in clients[1]("status"))
        try:
            with ThreadPoolExecutor(2) as threads:
                first, second = threads.map(work, clients)
        finally:
            succeed("budget", study, 1)  # which ends the run
    assert run.returncode == 0 and first.keys().isdisjoint(second) and len(trials(study)) > 30
    assert all(trial.value == trial.params["x"] for trial in trials(study))


def test_nothing_else_reaches_standard_output(tmp_path, connect):
    chatty = (
        "import os, cro_asktell as cro; from cro_asktell.cli import main; ask = cro.Optimizer.ask_many\n"
        "def noisy(*a, **k): print('python'); os.write(1, b'solver\\n'); return ask(*a, **k)\n"
        "cro.Optimizer.ask_many = noisy; main()"
    )
    client = connect(new_study(tmp_path), [sys.executable, "-c", chatty])
    assert client("ask")["id"] == 0
    assert client.process.communicate()[0] == b"" and client.process.returncode == 0


@pytest.mark.slow
@windows_lacks("shell for the manual's commands")
def test_the_manuals_r_script(tmp_path):
    if not shutil.which("Rscript") or not MANUAL.exists():
        pytest.skip("it needs R, with jsonlite and processx, and the manual")
    blocks = dict(re.findall(r"^```(\w+)\n(.*?)^```", MANUAL.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL))
    (tmp_path / "space.toml").write_text(blocks["toml"])
    # After the manual's script: jsonlite's defaults, a line longer than a pipe holds, and an error.
    more = """
        cat(format(prediction_error(best$params$span, best$params$degree), digits = 17), "\n")
        added <- list(command = "add", params = data.frame(span = 1, degree = 1), value = NaN, cost = NA_real_)
        invisible(server$write_input(paste0(jsonlite::toJSON(added), "\n")))
        while (length(server$read_output_lines(1)) == 0) server$poll_io(-1)
        invisible(request("tell", id = best$id, value = best$value, notes = list(log = strrep("\\u00e9", 3e5))))
        cat(tryCatch(request("tell", id = 0, value = NA), error = conditionMessage))
    """
    (tmp_path / "tune.R").write_text(blocks["r"] + more)
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    script = f"{blocks['sh']}cro-asktell ask study.json >&2\nRscript tune.R"
    done = subprocess.run(["sh", "-ec", script], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    summary, recomputed, refusal = done.stdout.splitlines()
    told = trials(tmp_path / "study.json")
    assert [trial.state for trial in told] == ["complete"] * 20 + ["failed"]
    best = min(told[:20], key=lambda trial: trial.value)
    assert float(recomputed) == pytest.approx(best.value, rel=1e-13)
    assert float(summary.split()[-1]) == pytest.approx(best.value)
    assert best.notes == {"log": "é" * 300_000} and 'send "fail" or "cancel"' in refusal
