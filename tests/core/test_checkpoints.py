import json
import math
import os
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import cro_asktell as cro
from cro_asktell.storage import trial_lines

DATA = Path(__file__).parent.parent / "data"
SPACE = {"x": cro.Float(0, 1), "shape": cro.Choice([(1, 2), (3,), None, math.inf, {"a": [1]}, np.float32(0.5)])}


def started(space=SPACE, count=12, **options):
    optimizer = cro.Optimizer(space, budget=30, seed=0, **options)
    for trial in optimizer.ask_many(count):
        optimizer.tell(trial, trial.params["x"])
    optimizer.ask()
    return optimizer


@pytest.fixture
def path(tmp_path):
    started().save(tmp_path / "study.json")
    return tmp_path / "study.json"


def edit(path, change):
    document = json.loads(path.read_text())
    change(document)
    path.write_text(json.dumps(document))


def test_the_file_is_strict_json_and_keeps_odd_values(tmp_path):
    optimizer, path = started(), tmp_path / "study.json"
    optimizer.tell(optimizer.ask(), -math.inf, constraints=[math.inf])
    optimizer.fail(optimizer.ask(), 'naïve "text"\n\ud800')
    optimizer.enqueue({"shape": (3,)})
    optimizer.save(path)
    json.loads(path.read_text(), parse_constant=pytest.fail)
    loaded = cro.Optimizer.load(path)
    assert (loaded.trials, loaded.space) == (optimizer.trials, optimizer.space)
    assert loaded.ask_many(3) == optimizer.ask_many(3)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda text: text[: len(text) // 2], "truncated"),
        (lambda text: "", "empty"),
        (lambda text: "id,value\n1,2\n", "not a cro-asktell study"),
        (lambda text: '{"name": "other"}', "not a cro-asktell study"),
        (lambda text: "[" * 100_000, "not a cro-asktell study"),
        (lambda text: text.replace('"value": 0.5', '"value": NaN'), "bare NaN"),
        (lambda text: text.replace('"value": 0.5', '"value": "0.5"'), "trial 0: value must be a number"),
        (lambda text: text.replace('"x": 0.5', '"x": 1e999'), "trial 0.*too large"),
        (lambda text: text.replace('"version": 3', '"version": 99', 1), "version 99.*Upgrade"),
        (lambda text: text.replace('"id": 3,', '"id": 4,'), "trial 3.*missing, doubled or out of order"),
        (lambda text: text.replace('"complete"', '"done"', 1), "trial 0: state must be one of"),
        (lambda text: text.replace('"low": 0.0', '"low": 5'), "its space.*swap them"),
        (lambda text: text.replace('"direction"', '"way"'), "its settings: 'direction' is missing"),
        (lambda text: text.replace('"minimize"', '"maximize"'), "search state.*by hand"),
        (lambda text: text.replace('"value": 0.5', '"value": 5.0'), "search state.*by hand"),
        (lambda text: text.replace('"high": 1.0', '"high": 2.0'), "search state.*by hand"),
        (lambda text: text.replace('"PCG64"', '"MT"'), "search state.*checksum"),
    ],
)
def test_a_bad_file_is_named_and_left_alone(path, content, message):
    text = content(path.read_text())
    path.write_text(text)
    with pytest.raises(cro.CheckpointError, match=message), cro.open_study(path):
        pass
    assert path.read_text() == text


def test_no_missing_or_mistyped_entry_gets_past_as_another_error(path):
    original, refused = path.read_text(), 0

    def places(node, route=()):
        items = node.items() if isinstance(node, dict) else enumerate(node[:2]) if isinstance(node, list) else ()
        for key, child in items:
            yield (*route, key)
            if key != "state":
                yield from places(child, (*route, key))

    for *route, last in places(json.loads(original)):
        for damage in ("remove", "text", [], None):
            node = document = json.loads(original)
            for key in route:
                node = node[key]
            node.pop(last) if damage == "remove" else node.__setitem__(last, damage)
            path.write_text(json.dumps(document))
            try:
                optimizer = cro.Optimizer.load(path)
            except cro.CheckpointError:
                refused += 1
            else:
                assert 0 <= optimizer.ask().params["x"] <= 1
    assert refused > 150


@pytest.mark.parametrize("change", [lambda d: d.update(search=None), lambda d: d["search"].update(version=-1, state=0)])
def test_an_unreadable_search_state_is_rebuilt_from_the_record(path, change):
    trials = cro.Optimizer.load(path).trials
    edit(path, change)
    rebuilt = cro.Optimizer.load(path)
    assert rebuilt.trials == trials
    rebuilt.tell(rebuilt.pending[0], 0.7)
    assert rebuilt.ask().reaction != "start"


def test_what_the_file_cannot_hold_is_passed_in_again(tmp_path):
    path, space = tmp_path / "study.json", {"x": cro.Float(0, 1), "f": cro.Choice([min, max])}
    given = {
        "space": space,
        "feasible": lambda params: params["x"] < 0.9,
        "algorithm": cro.RCCRO(neighbour=lambda point, step, rng: point + step * rng.normal()),
    }
    optimizer = started(**given)
    optimizer.save(path)
    for name in given:
        with pytest.raises(cro.CheckpointError, match=f"again as {name}="):
            cro.Optimizer.load(path, **{**given, name: None})
    with pytest.raises(cro.CheckpointError, match="another space"):
        cro.Optimizer.load(path, **{**given, "space": {**space, "f": cro.Choice([max, min])}})
    with pytest.raises(cro.CheckpointError, match="was run with the algorithm"):
        cro.Optimizer.load(path, **{**given, "algorithm": "mcro"})
    loaded = cro.Optimizer.load(path, **{**given, "space": dict(reversed(space.items()))})
    assert loaded.trials == optimizer.trials and loaded.ask() == optimizer.ask()


def test_trials_from_an_earlier_space_are_saved_whole(tmp_path):
    optimizer = started().with_space({"x": cro.Choice([0.5, 0.25]), "new": cro.Int(0, 5)})
    optimizer.save(tmp_path / "study.json")
    assert cro.Optimizer.load(tmp_path / "study.json").trials == started().trials


def test_save_never_replaces_what_it_has_not_seen(path):
    first, second = cro.Optimizer.load(path), cro.Optimizer.load(path)
    first.tell(12, 0.125)
    first.save(path)
    first.save(path)
    with pytest.raises(cro.CheckpointError, match="changed by someone else"):
        second.save(path)
    with pytest.raises(cro.CheckpointError, match="already exists"):
        cro.Optimizer(SPACE).save(path)
    assert cro.Optimizer.load(path).trials[12].value == 0.125
    second.save(path, overwrite=True)
    assert cro.Optimizer.load(path).trials[12].state == "pending"


def test_open_study_saves_on_success_only(path):
    with pytest.raises(KeyError), cro.open_study(path) as optimizer:
        optimizer.tell(12, 1.0)
        raise KeyError
    with cro.open_study(path) as optimizer:
        optimizer.tell(12, 2.0)
    assert cro.Optimizer.load(path).trials[12].value == 2.0
    with pytest.raises(FileNotFoundError), cro.open_study(path.with_name("typo.json")):
        pass


@pytest.mark.skipif(os.name != "posix", reason="Windows has no POSIX file modes")
def test_saving_keeps_links_and_permissions(path):
    link = path.with_name("link.json")
    link.symlink_to(path)
    path.chmod(0o640)
    with cro.open_study(link) as optimizer:
        optimizer.tell(12, 1.0)
    assert link.is_symlink() and path.stat().st_mode & 0o777 == 0o640
    assert not cro.Optimizer.load(path).pending


@pytest.mark.parametrize("name", ["study-v1.json", "study-v1.pickle"])
def test_a_study_stored_in_format_1_opens_whole(tmp_path, name):
    """The fixtures are never regenerated: they stand for what users have on disk."""
    stored = Path(shutil.copy(DATA / name, tmp_path))
    optimizer = cro.Optimizer.load(stored) if stored.suffix == ".json" else pickle.loads(stored.read_bytes())
    assert dict(optimizer.space) == {
        "rate": cro.Float(1e-5, 0.1, log=True),
        "depth": cro.Int(2, 12, step=2),
        "kernel": cro.Choice(["rbf", "poly", None, (1, 2)]),
        "degree": cro.Int(2, 5, when={"kernel": ["poly"]}),
        "offset": cro.Normal(0.0, 1.0, low=-2.0),
    }
    assert (optimizer.direction, optimizer.budget, optimizer.remaining) == ("maximize", 40, 25)
    states = ["complete"] * 12 + ["failed", "cancelled", "pending", "pending", "complete"]
    assert [trial.state for trial in optimizer.trials] == states
    assert optimizer.trials[12].reason == "out of memory"
    assert (optimizer.best.id, optimizer.best.value, optimizer.best.constraints) == (16, 99.5, (-1.0, 0.0))
    assert optimizer.best.params == {"rate": 0.01, "depth": 4, "kernel": (1, 2), "offset": 0.25}
    optimizer.tell(14, 100.0)
    assert optimizer.best.id == 14 and optimizer.ask().params["depth"] == 8
    assert optimizer.ask().reaction != "start"


def test_a_published_algorithm_stored_in_format_1_opens_whole():
    optimizer = cro.Optimizer.load(DATA / "vector-study-v1.json")
    assert optimizer.algorithm == cro.RCCRO(population=3, step_size=0.5, boundary="hybrid")
    assert optimizer.space == (cro.Float(-1, 1), cro.Float(0, 2))
    assert [trial.value for trial in optimizer.trials] == [trial.params.sum() for trial in optimizer.trials]
    assert optimizer.ask().id == 8


def test_resuming_is_exact_while_the_local_search_restarts():
    """The new basin is planned when the result of a decomposition is told, by the budget that was left at its ask."""
    options = {"budget": 500, "seed": 0, "algorithm": cro.Catalytic(catalyst=False)}
    unbroken, resumed = (cro.Optimizer([(0, 1)], **options) for _ in range(2))
    while unbroken.remaining:
        trial = unbroken.ask()
        assert resumed.ask() == trial
        if trial.reaction == "decomposition":
            resumed = pickle.loads(pickle.dumps(resumed))
        for optimizer in (unbroken, resumed):
            optimizer.tell(trial, round(abs(trial.params[0] - 0.3), 2))
    assert unbroken._engine.search._basin.restarts


def test_a_save_encodes_only_what_changed_and_writes_what_a_first_save_would(tmp_path, monkeypatch):
    optimizer = cro.Optimizer({"x": (0, 1), "a": cro.Choice(["é", None])}, seed=0)
    for trial in optimizer.ask_many(5):
        optimizer.tell(trial, 1.0)
    optimizer.save(path := tmp_path / "study.json")
    optimizer.tell(1, 2.0, notes={"z": 1, "a": 2}, overwrite=True)
    optimizer.ask()
    encoded, encode = [], trial_lines.trial_to_json
    monkeypatch.setattr(trial_lines, "trial_to_json", lambda *given: encoded.append(given[1]) or encode(*given))
    optimizer.save(path)
    assert encoded == [1, 5]
    pickle.loads(pickle.dumps(optimizer)).save(tmp_path / "whole.json")
    assert path.read_bytes() == (tmp_path / "whole.json").read_bytes()
    assert cro.Optimizer.load(path).ask() == optimizer.ask()
