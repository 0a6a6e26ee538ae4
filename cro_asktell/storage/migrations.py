"""Bringing a document of an earlier format up to date, one version at a time."""

import hashlib
import re
from typing import Any

from ..record import ADDED, ENQUEUED, VALUE
from .file import EncodedList, encode_sorted
from .values import to_json

# Raise this only with a migration from the last version, and a fixture of that one in tests/data.
VERSION = 3


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def checksum(value: Any) -> str:
    return _digest(encode_sorted(value))


def context(document: dict[str, Any]) -> str:
    """Ties the search state to the record that it was built from. The budgets may change under it."""
    settings = {name: value for name, value in document["settings"].items() if name != "cost_budget"}
    trials = document["trials"]
    listed = f"[{', '.join(trials.sorted_texts)}]" if isinstance(trials, EncodedList) else encode_sorted(trials)
    return _digest(f"[{encode_sorted(document['space'])}, {encode_sorted({**settings, 'budget': None})}, {listed}]")


def _from_version_1(document: dict[str, Any]) -> dict[str, Any]:
    settings: dict[str, Any] = {**document["settings"], "objectives": None, "rules": [], "steps": None}
    return {**document, "settings": settings, "pool": None}


def _withdrawn_result(trial: dict[str, Any], names: list[str]) -> dict[str, Any]:
    """Version 2 holds a withdrawn result only in the words of the cancelled trial's reason."""
    point: dict[str, Any] = {key: trial[key] for key in ("params", "vector") if key in trial}
    number = r"(-?(?:inf|[0-9.]+(?:e[+-][0-9]+)?))"
    results = number if names == [VALUE] else ", ".join(f"{re.escape(name)} = {number}" for name in names)
    if found := re.fullmatch(f"withdrawn; its value was {results}", trial["reason"]):
        values = {name: to_json(float(text)) for name, text in zip(names, found.groups(), strict=True)}
        return {"state": "complete", **point, "values": values}
    return {"state": "stopped" if trial["reason"] == "withdrawn" else "failed", **point, "values": None}


def _trial_from_version_2(trial: Any, names: list[str]) -> Any:
    if not isinstance(trial, dict):  # the reader says which trial is damaged
        return trial
    if trial.get("reaction") in (ADDED, ENQUEUED):
        trial = {**trial, "origin": trial["reaction"]}
    if trial.get("state") == "cancelled" and isinstance(trial.get("reason"), str):
        trial = {**trial, "former": [_withdrawn_result(trial, names)]}
    return trial


def _from_version_2(document: dict[str, Any]) -> dict[str, Any]:
    """The study's id comes from its contents, so that it is the same each time that the old file is opened."""
    objectives = document["settings"]["objectives"]
    names = [VALUE] if objectives is None else [objective["name"] for objective in objectives]
    settings = {"study_id": context(document), **document["settings"]}
    trials = [_trial_from_version_2(trial, names) for trial in document["trials"]]
    return {**document, "settings": settings, "trials": trials}


_STEPS = {1: _from_version_1, 2: _from_version_2}


def migrated(document: dict[str, Any], version: int) -> dict[str, Any]:
    """A search state that belonged to the old record belongs to the new one, so resuming stays exact."""
    new = document
    for step in range(version, VERSION):
        new = {**_STEPS[step](new), "version": step + 1}
    search = document.get("search")
    if new is not document and isinstance(search, dict) and search.get("context") == context(document):
        new["search"] = {**search, "context": context(new)}
    return new
