"""Telling a run that is broken from points that are bad."""

from .jobs import Job

# Failures in a row that end a run: before its first result, and later.
AT_THE_START, LATER = 5, 10
# Where failures are common, a streak must be this many times the longest that did end.
RECORD_FACTOR = 3
# So many failures, and nothing else, mark a run as broken even if its budget ends first.
FEWEST = 3


class BrokenRun(RuntimeError):
    """Evaluations fail whatever the point."""


class Streak:
    """The failures since the last result that may not be their points' fault."""

    def __init__(self, most: float | None = None) -> None:
        """``most`` fixes how many of them end the run."""
        self.jobs: list[Job] = []
        self.from_the_start, self.too_long, self.last_reason = True, False, ""
        self._most, self._longest = most, 0

    def add(self, job: Job, reason: str) -> None:
        self.jobs.append(job)
        usual = AT_THE_START if self.from_the_start else max(LATER, RECORD_FACTOR * self._longest)
        self.too_long, self.last_reason = len(self.jobs) >= (self._most or usual), reason

    def end(self) -> None:
        if self.jobs:
            self._longest, self.jobs = max(self._longest, len(self.jobs)), []
        self.from_the_start = self.too_long = False

    @property
    def broke_the_run(self) -> bool:
        """To be asked once nothing runs: failures come fast, and a slow result would still end the streak."""
        return self.too_long or (self.from_the_start and self._most is None and len(self.jobs) >= FEWEST)
