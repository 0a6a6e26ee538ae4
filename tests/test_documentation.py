"""The examples, the code on every page and the docstrings run, the links lead somewhere, and the reference is whole."""

import doctest
import importlib
import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import click
import pytest

import cro_asktell
from cro_asktell.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
ARGUMENTS = {"tune_model.py": ["--budget", "10"]}


def page_name(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/")


def python_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def run(script, folder, *arguments):
    environment = {**os.environ, "OMP_NUM_THREADS": "1", "MPLBACKEND": "Agg"}
    done = subprocess.run(
        [sys.executable, script, *arguments], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("example", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_example(example, tmp_path):
    assert run(example, tmp_path, *ARGUMENTS.get(example.name, ())).strip()


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if python_blocks(page)], ids=page_name)
def test_code_on_page(page, tmp_path):
    (tmp_path / "page.py").write_text("\n".join(python_blocks(page)), encoding="utf-8")
    run("page.py", tmp_path)


@pytest.mark.parametrize(
    "module", ["cro_asktell.study.optimizer", "cro_asktell.driver.api", "cro_asktell.analysis.importances"]
)
def test_docstrings(module):
    results = doctest.testmod(importlib.import_module(module))
    assert results.attempted and not results.failed


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_links(page):
    prose = re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.MULTILINE | re.DOTALL)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("package", ["cro_asktell", "cro_asktell.plot", "cro_nevergrad", "cro_optuna", "cro_sklearn"])
def test_the_api_page_has_every_public_name(package):
    page, public = (ROOT / "docs/api.md").read_text(encoding="utf-8"), sorted(importlib.import_module(package).__all__)
    tables = re.findall(rf"^\| In `{package}` .*?\n\n", page, re.MULTILINE | re.DOTALL)
    assert sorted(re.findall(r"^\| `(\w+)` \| \w", "".join(tables), re.MULTILINE)) == public
    assert sorted(re.findall(rf"^\.\. auto\w+:: {package}\.(\w+)$", page, re.MULTILINE)) == public


def test_the_commands_page_has_every_command():
    page = (ROOT / "docs/commands.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"^### `(\w+)`\n\n\w", page, re.MULTILINE)) == sorted(main.commands)


def test_every_option_has_help():
    options = [(name, each) for name, command in main.commands.items() for each in command.params]
    assert [(name, each.name) for name, each in options if isinstance(each, click.Option) and not each.help] == []


def test_every_member_of_the_optimizer_has_a_docstring():
    """The site leaves out a member that has none."""
    members = inspect.getmembers(cro_asktell.Optimizer)
    assert [name for name, member in members if not name.startswith("_") and not member.__doc__] == []


@pytest.mark.parametrize(
    "name", ["Optimizer", "minimize", "Result", "Trial", "Float", "Int", "Choice", "Levels", "Normal", "tell_table"]
)
def test_the_docstring_describes_every_argument(name):
    public = getattr(cro_asktell, name)
    described = ", ".join(re.findall(r"^    (\w[\w, ]*): ", inspect.getdoc(public), re.MULTILINE))
    assert sorted(described.split(", ")) == sorted(inspect.signature(public).parameters)
