"""How Sphinx builds these pages into a site. ``make docs`` runs it, and any warning fails the build."""

import re
from pathlib import Path
from typing import Any

import click
from pygments.lexers import TextLexer

import cro_asktell
from cro_asktell.cli import main

# Every page but index.md, in the order of the sidebar. A page that is missing here fails the build.
NAVIGATION = {
    "Guides": ["guides/scikit-learn", "guides/optuna", "guides/nevergrad", "guides/lab", "guides/simulation"],
    "Reference: the search": [
        "optimizer",
        "minimize",
        "objectives",
        "rules",
        "stopping",
        "time",
        "earlier-studies",
        "checkpoints",
        "clusters",
    ],
    "Reference: the results": ["report", "explaining", "plots"],
    "Reference: other libraries": ["sklearn", "optuna", "nevergrad"],
    "Reference: the command line": ["command-line", "sheets", "simulation", "serve"],
    "Reference: every name": ["api", "commands"],
    "How it works": ["method", "algorithms", "architecture"],
    "Benchmarks": ["benchmarks", "papers"],
}

project = "cro-asktell"
release = cro_asktell.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

# Headings get the anchors that they have on GitHub, so one link serves the plain file and the site.
myst_heading_anchors = 4

autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
# Otherwise the hosts' own texts appear under the adapters' methods.
autodoc_inherit_docstrings = False
napoleon_use_ivar = True

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
html_copy_source = False
html_search_scorer = str(Path(__file__).with_name("search_scorer.js"))


def add_navigation(app: Any, page: str, source: list[str]) -> None:
    """Appends the sidebar to the start page here, so that the plain file stays free of it."""
    if page == "index":
        for caption, pages in NAVIGATION.items():
            source[0] += "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", "", *pages, "```", ""])


def add_help(app: Any, page: str, source: list[str]) -> None:
    """Puts each command's ``--help`` under its heading. It is shown verbatim, as markup would swallow backslashes."""

    def with_help(entry: re.Match[str]) -> str:
        command = main.commands[entry["name"]]
        context = click.Context(command, info_name=f"cro-asktell {command.name}", terminal_width=88)
        return f"{entry[0]}\n```text\n{command.get_help(context)}\n```\n"

    if page == "commands":
        source[0] = re.sub(r"^### `(?P<name>\w+)`\n\n(.+\n)+", with_help, source[0], flags=re.MULTILINE)


def setup(app: Any) -> None:
    app.add_lexer("csv", TextLexer)
    app.connect("source-read", add_navigation)
    app.connect("source-read", add_help)
