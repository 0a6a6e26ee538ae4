"""One search for each study that a sampler or a pruner serves."""

from typing import Any

from optuna import Study
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial

from . import _storage
from ._search import Search, Settings

# A search that is dropped is rebuilt from its study when that is used again.
_MOST_STUDIES = 8


class Studies:
    def __init__(
        self,
        settings: Settings,
        dumped: dict[str, dict[str, Any]],
        steps: int | None = None,
        *,
        for_advice: bool = False,
    ) -> None:
        self._settings, self._dumped, self._steps, self._for_advice = settings, dumped, steps, for_advice
        self._searches: dict[str, Search] = {}

    def knowing(self, study: Study, trial: FrozenTrial) -> Search:
        """The study's search, which reads the storage only if it has not met the trial."""
        search = self._searches.get(study.study_name)
        return search if search is not None and search.has_read(trial) else self.updated(study)

    def updated(self, study: Study) -> Search:
        name, trials = study.study_name, _storage.all_trials(study)
        search = self._searches.pop(name, None)
        signs = tuple(-1.0 if direction == StudyDirection.MAXIMIZE else 1.0 for direction in study.directions)
        if search is None or search.signs != signs or not search.follows(trials):
            search = Search(self._settings, signs, self._steps, for_advice=self._for_advice)
            if name in self._dumped:
                search.restore(self._dumped.pop(name), trials)
        search.read(trials)
        self._searches[name] = search
        if len(self._searches) > _MOST_STUDIES:
            del self._searches[next(iter(self._searches))]
        return search

    def dump(self) -> dict[str, dict[str, Any]]:
        return self._dumped | {name: state for name, search in self._searches.items() if (state := search.dump())}
