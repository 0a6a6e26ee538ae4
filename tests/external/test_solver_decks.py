"""Templates, and the formats of placeholders."""

import json
import shutil
import sys
import tracemalloc
from pathlib import Path

import pytest
from cli_support import invoke, refuse, succeed, trials
from solver_support import WORKDIR, in_scratch_folder, only_trial, solver, study_here  # noqa: F401

import cro_asktell as cro
from cro_asktell.cli import input_deck, placeholders
from cro_asktell.cli.formats import Formats
from cro_asktell.space import Space
from cro_asktell.study.optimizer import ask_rounded

DECK = [*WORKDIR, "--template", "deck=in"]
ECHO = "Path('got').write_text(json.dumps(args)); print(1)"


def filled_in(content, space=None):
    Path("deck").write_bytes(content)
    only_trial(*DECK, *solver("print(1)", args=[]), space=space or {"x": cro.Choice([1.5])})
    return Path("runs/0/in").read_bytes()


def given(trial):
    return json.loads(Path(f"runs/{trial.id}/got").read_text())


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (b"\xef\xbb\xbfa\r\n{x}\r{x:6.2f}\n\t\x1a\0 ", b"\xef\xbb\xbfa\r\n1.5\r  1.50\n\t\x1a\0 "),
        (b"20 \xb0C \xe9{x}\xff\xc3", b"20 \xb0C \xe91.5\xff\xc3"),
        *[("\ufeffé {x}\r\n".encode(name), "\ufeffé 1.5\r\n".encode(name)) for name in ("utf-16-le", "utf-16-be")],
        (b'{"a": {"b": {x:.1f}\n}}', b'{"a": {"b": 1.5\n}}'),
        (
            b"wall\n{\n x\n}\n{1} {x: 1} ${HOME} ${x:2} {2*{x}} {{x}}",
            b"wall\n{\n x\n}\n{1} {x: 1} ${HOME} ${x:2} {2*1.5} {x}",
        ),
        (b"{{load}} {{{x:+.2E}}} {id:03d}", b"{load} {+1.50E+00} 000"),
        (b"", b""),
    ],
    ids=["line ends", "latin-1", "utf-16-le", "utf-16-be", "json", "own braces", "doubled", "empty"],
)
def test_a_template_changes_no_other_byte(content, expected):
    assert filled_in(content) == expected


@pytest.mark.parametrize("size", range(1, 8))
def test_a_placeholder_may_lie_across_the_pieces_that_are_read(size, monkeypatch):
    monkeypatch.setattr(input_deck, "_CHUNK", size)
    monkeypatch.setattr(placeholders, "_LONGEST_PAIR", 6)
    Path("deck").write_bytes("é{x:4.1f}{{x}} ${HOME}..{x} { ".encode() * 9)
    deck = input_deck.InputDeck("deck", placeholders.Placeholders(Space({"x": (0, 2)})))
    deck.write("in", {"x": 1.5})
    deck.close()
    assert Path("in").read_bytes() == "é 1.5{x} ${HOME}..1.5 { ".encode() * 9


def test_several_templates_are_read_once_and_may_go_to_subfolders():
    Path("deck").write_text("{x}")
    Path("a=b").write_text("{id}")
    program = solver("Path('../../deck').write_text('edited'); print(Path('in').read_text())", args=[])
    said = succeed("run", study := study_here(budget=2), *DECK, "--template", "a=b=system/{id}.txt", *program).stderr
    assert [trial.value for trial in trials(study)] == [trial.params["x"] for trial in trials(study)]
    assert Path("runs/1/system/1.txt").read_text() == "1"
    assert "Warning" not in said


def test_an_absent_parameter_keeps_the_columns_and_takes_its_option_away():
    optimizer = cro.Optimizer({"on": cro.Choice([False, True]), "x": cro.Float(0, 1, when={"on": [True]})}, budget=1)
    optimizer.enqueue({"on": False})
    optimizer.save("study.json")
    Path("deck").write_text("|{x:6.3f}|{x}|{on:>6}|")
    succeed("run", "study.json", *DECK, *solver(ECHO, args=["-x", "{x:.3f}", "-v"]))
    assert (Path("runs/0/in").read_text(), given(trials("study.json")[0])) == ("|      || false|", ["-v"])


def test_a_vector_s_elements_have_placeholders():
    Path("space.toml").write_text('rules = ["sum(x) == 1"]\nx = { type = "float", low = 0, high = 1, size = 3 }')
    succeed("init", "study.json", "--space", "space.toml", "--budget", 4)
    Path("deck").write_text("{x[0]:8.3f}{x[1]:8.3f}")
    assert "x[0] to x[2]" in refuse("run", "study.json", *DECK, *solver(ECHO, args=["{x[30]}"]))
    assert "it is a vector" in refuse("run", "study.json", *DECK, *solver(ECHO, args=["{x:.3f}"]))
    succeed("run", "study.json", *DECK, *solver(ECHO, args=["{x[2]:.3f}"]))
    for trial in trials("study.json"):
        read = [*Path(f"runs/{trial.id}/in").read_text().split(), *given(trial)]
        assert list(map(float, read)) == [trial.params[f"x[{index}]"] for index in range(3)]
        assert sum(map(float, read)) == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("{thicknes}", "deck: the placeholder {thicknes} names no parameter; did you mean 'thickness'?"),
        ("{ thickness }", "names no parameter"),
        ("{depth:10.4f}", "names no parameter"),
        ("{wall depth:10.4f}", "names no parameter"),
        ("{thickness:F10.4}", "unknown format"),
        ("{thickness:,.2f}", "unknown format"),
        ("{n:<05d}", "unknown format"),
        ("{thickness:.0f}", "cannot tell apart"),
        ("{thickness:.4s}", "cannot show"),
        ("{metal:.2f}", "cannot show the value 'steel'"),
        ("{metal:.3s}", "would turn the value steel into ste"),
        ("{n:.1e}", "would turn the value"),
        ("{size:d}", "would turn the value 2.5 into 2"),
        ("{pitch:.1f}", "would turn the value 0.25 into 0.2"),
        ("{a:.1f} {b:.1f} {c:.1f}", "so coarse that it breaks the rule 'a + b + c == 1'"),
        ("{thickness:.1f}", "so coarse that it breaks the rule 'thickness >= 0.24'"),
        ("{id}" * 100_001, "the limit of 100,000 placeholders"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_placeholder_is_reported_before_anything_runs(text, cause):
    space = {
        "thickness": (0.1, 0.9),
        "metal": cro.Choice(["steel", "tin"]),
        "n": cro.Int(1, 1000),
        "size": cro.Levels([1, 2.5]),
        "pitch": cro.Float(0, 1, step=0.25),
        **dict.fromkeys("abc", (0.0, 1.0)),
    }
    Path("deck").write_text(text)
    study = study_here(space, rules=["a + b + c == 1", "thickness >= 0.24"])
    assert cause in refuse("run", study, *DECK, *solver("print(1)", args=[]))
    assert not Path("runs").exists()


def test_a_format_must_show_a_pool_s_values():
    study = study_here(pool=[{"x": 0.5}, {"x": 0.125}], budget=2)
    assert "would turn the value 0.125 into 0.12" in refuse("run", study, *solver("print(1)", args=["{x:.2f}"]))
    succeed("run", study, *solver("print(args[0])", args=["{x:.3f}"]))
    assert sorted(trial.value for trial in trials(study)) == [0.125, 0.5]


def test_listed_values_take_any_format_that_shows_them():
    space = {"n": cro.Int(7, 7), "size": cro.Levels([2.0]), "metal": cro.Choice(["tin"]), "on": cro.Choice([True])}
    trial = only_trial(*WORKDIR, *solver(ECHO, args=["{n:5.1f}", "{size:3d}", "{metal:^5}", "{on:5s}"]), space=space)
    assert given(trial) == ["  7.0", "  2", " tin ", "true "]
    assert repr(trial.params) == "{'n': 7, 'size': 2.0, 'metal': 'tin', 'on': True}"


def test_doubtful_formats_get_a_warning():
    program = solver("print(1)", args=["{x:5.3f}", "{y:.2f}"])
    said = succeed("run", study_here({"x": (-5, 5), "y": cro.Float(1e-4, 1, log=True)}), *program).stderr
    assert "{x:5.3f} can give '-5.000', which is wider than its field" in said
    assert "{y:.2f} is coarse for its range: it turns 0.0001 into 0.01" in said


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"algorithm": "rccro1"}, {"noisy": True}], ids=str)
@pytest.mark.parametrize("space", [{"x0": (-5, 5)}, [(-5, 5)]], ids=["dict", "list"])
def test_the_record_holds_what_the_program_was_given_whatever_became_of_it(space, settings):
    Path("deck").write_text("{x0:10.4f} {x0}")
    program = solver(ECHO, "sys.exit(args[1] == '1')", args=["{x0:.1e}", "{id}"])
    succeed("run", study := study_here(space, 4, **settings), *DECK, "--workers", 2, *program)
    assert [trial.state for trial in trials(study)] == ["complete", "failed", "complete", "complete"]
    for trial in trials(study):
        texts = [given(trial)[0], *Path(f"runs/{trial.id}/in").read_text().split()]
        assert set(map(float, texts)) == {trial.params["x0" if isinstance(space, dict) else 0]}


def test_a_format_in_a_name_rounds_nothing():
    trial = only_trial("--workdir", "{id}_{x:.0f}", *solver("print(args[0])"), space={"x": (1.1, 1.4)})
    assert Path("0_1").is_dir() and trial.params["x"] == trial.value >= 1.1


@pytest.mark.slow
def test_rounded_points_stay_in_the_range_and_are_not_repeated():
    program = solver("print(args[0])", args=["{x:.1f}"])
    said = succeed("run", study := study_here({"x": (-0.26, 0.26)}, 9), "--workers", 3, *program).stderr
    assert sorted(str(trial.params["x"]) for trial in trials(study)) == ["-0.1", "-0.2", "0.0", "0.1", "0.2"]
    assert "exhausted" in said


def test_enqueued_and_interrupted_trials_are_rounded_too():
    succeed("enqueue", study := study_here(), "--set", "x=1.2345")
    Path("runs").write_text("a file is in the way, so the trial stays pending")
    assert invoke("run", study, *WORKDIR, *solver("print(args[0])")).exit_code == 1
    assert "more digits" in succeed("run", study, *solver("print(args[0])", args=["{x:.2f}"])).stderr
    assert [(trial.state, trial.params["x"], trial.value) for trial in trials(study)] == [
        ("cancelled", 1.2345, None),
        ("complete", 1.23, 1.23),
    ]


def search(space, forms, f, budget, **settings):
    """As ``run`` does, but with no processes."""
    optimizer = cro.Optimizer(space, budget=budget, **settings)
    roundings = Formats(Space(space, settings.get("rules")), forms.items()).roundings
    while optimizer.remaining:
        trial = ask_rounded(optimizer, roundings)
        assert all(float(format(trial.params[name], form)) == trial.params[name] for name, form in forms.items())
        optimizer.tell(trial, f(**trial.params))
    assert len({tuple(trial.params.values()) for trial in optimizer.trials}) == budget
    return optimizer


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "forms", "miss"),
    [
        ("a + b + c == 1", {"a": ".3f", "b": ".3f", "c": ".3f"}, 1e-12),
        ("a + b + c == 1", {"a": ".5f", "b": ".2f", "c": ".3f"}, 1e-12),
        ("a + 0.37 * b + 1.3 * c == 1", {"a": ".3f", "b": ".2e"}, 1e-9),
        ("a + 0.37 * b + 1.3 * c <= 1", {"a": ".3f", "b": ".3f", "c": ".3f"}, 1e-12),
        ("a + 0.37 * b + 1.3 * c == 1", {"a": ".4f", "b": ".4f", "c": ".4f"}, 2e-4),
    ],
)
def test_fine_formats_keep_the_rules(rule, forms, miss):
    space = dict.fromkeys("abc", (0.0, 1.0))
    optimizer = search(
        space, forms, lambda a, b, c: (a - 0.6) ** 2 + (b - 0.6) ** 2 + (c - 0.5) ** 2, 20, rules=[rule], seed=0
    )
    for trial in optimizer.trials:
        excess = eval(rule[:-5], dict(trial.params)) - 1
        assert trial.feasible and (abs(excess) if "==" in rule else excess) <= miss


@pytest.mark.quality
def test_the_search_finds_the_best_point_that_a_format_can_show(seed):
    def f(a, b, c):
        return (a - 1.23) ** 2 + 3 * (b + 2.71) ** 2 + (c - 0.48) ** 2

    optimizer = search(dict.fromkeys("abc", (-5.0, 5.0)), dict.fromkeys("abc", ".1f"), f, 60, seed=seed)
    assert optimizer.best.params == {"a": 1.2, "b": -2.7, "c": 0.5}


@pytest.mark.slow
def test_a_template_and_logs_of_100_mb_need_little_memory():
    block = b"node 123456 { 0.125 0.25 0.5 }".ljust(999) + b"\n"
    with open("deck", "wb") as file:
        file.writelines([b"first = {x:.3f}\n", *[block] * 100_000, b"last = {x:.3f}"])
    program = solver(
        "import shutil",
        "shutil.copyfile('in', 'out'); shutil.copyfileobj(open('in', 'rb'), sys.stdout.buffer)",
        "for _ in range(100): sys.stderr.write('no line end' * 100_000)",
        args=[],
    )
    patterns = ["--result-pattern", r"^first = (\S+)", "--result-pattern", r"^last = (?P<constraint>\S+)"]
    succeed("run", study := study_here(), "--", sys.executable, "-c", "print({x})")  # imports what is needed
    for source in ([], ["--result-file", "out"]):
        succeed("budget", study, len(trials(study)) + 1)
        tracemalloc.start()
        try:
            succeed("run", study, *DECK, *patterns, *source, *program)
            assert tracemalloc.get_traced_memory()[1] < 20e6
        finally:
            tracemalloc.stop()
        trial = trials(study)[-1]
        assert trial.value == trial.constraints[0] == trial.params["x"]
        assert all(Path(f"runs/{trial.id}", name).stat().st_size > 100e6 for name in ("in", "stdout.txt", "stderr.txt"))
        shutil.rmtree("runs")
