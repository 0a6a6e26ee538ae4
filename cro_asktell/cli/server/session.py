"""Answering requests on a study that others may be using too."""

import warnings
from typing import Any

from ...study.optimizer import Optimizer, working_copy
from ..options import checked_path, locking, reading
from ..output import json_lines
from . import requests
from .calls import CHANGES, QUERIES


class Server:
    """Keeps a study in memory between requests, and reads it again only when someone else has written to it.

    It holds the study's lock for one change at a time, as a command does.
    """

    def __init__(self, study: str) -> None:
        self._study = study
        self._optimizer: Optimizer | None = reading(study)

    def answer(self, line: bytes) -> bytes:
        """The one line that answers a request. It holds the warnings too, since few clients read standard error."""
        with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
            try:
                reply = self._carry_out(line)
                remarks = list(dict.fromkeys(requests.in_words(each.message) for each in caught or ()))
                return json_lines([reply | ({"warnings": remarks} if remarks else {})])
            except Exception as error:  # whatever went wrong, the client is waiting for its line
                return json_lines([{"error": requests.in_words(error)}])

    def _current(self) -> Optimizer:
        if self._optimizer is None or not working_copy(self._optimizer).is_up_to_date(self._study):
            self._optimizer = reading(self._study)
        return self._optimizer

    def _carry_out(self, line: bytes) -> dict[str, Any]:
        call, arguments = requests.read(line, CHANGES | QUERIES)
        if call in QUERIES.values():
            return call(self._current(), self._study, **arguments)
        checked_path(self._study)
        with locking(self._study):
            # It is kept only once it is saved, so that a change that fails half way is forgotten.
            optimizer, self._optimizer = self._current(), None
            reply = call(optimizer, **arguments)
            optimizer.save(self._study)
            self._optimizer = optimizer
        return reply
