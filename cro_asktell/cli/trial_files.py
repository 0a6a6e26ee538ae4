"""Each trial's folder and files: naming them safely, and getting them ready without deleting anything."""

import contextlib
import itertools
import os
import re
from collections.abc import Sequence
from pathlib import PurePath
from typing import Any, NamedTuple

from ..space import Params, Space
from .formats import check_kind, sample_values
from .input_deck import InputDeck
from .placeholders import ID, Parts, Placeholders, Slot, filled, slots_in

OUTPUT, ERRORS = "stdout.txt", "stderr.txt"
# It says whose folder this is, so that no two studies or trials share one.
OWNER = ".cro-asktell-trial"
_SEPARATOR = re.compile(r"[/\\]" if os.name == "nt" else "/")
# What some system takes for a path or a device, or alters. It is refused on all, so that a study can be moved.
_UNSAFE_TEXT = re.compile(r'[/\\:*?"<>|\x00-\x1f]')
_UNSAFE_NAME = re.compile(r"|.*[. ]|(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9¹²³]) *(\..*)?", re.IGNORECASE)
_LONGEST_NAME = 250


class Attempt(NamedTuple):
    """The paths for one start of the program. Each is ``None`` unless the user has asked for it."""

    folder: str | None
    output: str | None
    errors: str | None
    result: str | None


class _Path:
    """A path with placeholders, whose values cannot lead out of the folder that is written before them."""

    def __init__(self, flag: str, text: str, placeholders: Placeholders) -> None:
        self.text, self._about = text, f"{flag} {text!r}"
        # The names of the folders, and the last name.
        self._names: list[Parts] = [[]]
        for part in placeholders.parse(text):
            first, *others = [part] if isinstance(part, Slot) else _SEPARATOR.split(part)
            self._names[-1].append(first)
            self._names += [[each] for each in others]
        slots = slots_in(self._names)
        self.has_id = ID not in placeholders.names and any(slot.label == ID for slot in slots)
        self._fixed = next((at for at, name in enumerate(self._names) if slots_in([name])), len(self._names))
        if [os.pardir] in self._names[self._fixed :]:
            raise ValueError(f"{self._about} must not have .. after a placeholder")
        self._try_values(slots, placeholders)

    def _try_values(self, slots: list[Slot], placeholders: Placeholders) -> None:
        space, names = placeholders.space, placeholders.names
        samples = {
            slot.label: sample_values(space, names[slot.label]) if slot.label in names else [0] for slot in slots
        }
        for slot in slots:
            check_kind(str(slot), slot.format, samples[slot.label])
        usual = {label: values[0] for label, values in samples.items() if values}
        for label, values in samples.items():
            for value in values:
                self.fill(usual | {label: value})
        conditional = {name for name, dimension in space.by_name(space.dimensions).items() if dimension.when}
        self.fill({label: value for label, value in usual.items() if names.get(label) not in conditional})

    def fill(self, values: dict[str, Any]) -> str:
        texts = [filled(name, values) for name in self._names]
        for parts, text in zip(self._names, texts, strict=True):
            slots = slots_in([parts])
            is_unsafe = _UNSAFE_NAME.fullmatch(text) or len(os.fsencode(text)) > _LONGEST_NAME
            if slots and (is_unsafe or any(_UNSAFE_TEXT.search(slot.text(values)) for slot in slots)):
                shown = " and ".join(map(str, slots))
                raise ValueError(
                    f"{self._about}: with {shown} comes the name {text!r}, which is not safe for a file or a folder; "
                    "use {id} instead"
                )
        return os.sep.join(texts)

    def within(self, folder: str | None, values: dict[str, Any]) -> str:
        """The path of a file in the trial's folder, or without one the path as it stands. No link may lead it out."""
        path = os.path.join(folder or "", self.fill(values))
        named = os.sep.join([*(filled(name, {}) for name in self._names[: self._fixed]), ""])
        place = PurePath(folder or named)
        # Windows resolves a missing folder in another way if a second worker is just making its parent.
        for inner in filter(os.path.lexists, itertools.takewhile(lambda each: each != place, PurePath(path).parents)):
            if not PurePath(os.path.realpath(inner)).is_relative_to(os.path.realpath(place)):
                raise ValueError(f"{path} lies behind a link that leads out of {place}")
        return path


def _set_aside(path: str) -> None:
    """Renames a file that is in the way, which is an earlier attempt's or the user's own."""
    if os.path.lexists(path):
        os.rename(path, next(new for count in itertools.count(1) if not os.path.lexists(new := f"{path}.{count}")))


class TrialFiles:
    """What ``--workdir``, ``--template`` and ``--result-file`` ask for. It is checked once, before anything runs.

    Attributes:
        slots: The placeholders inside the templates.
        names: The names of the input files and the result file, as they were given.
    """

    def __init__(
        self, space: Space, study_id: str, workdir: str | None, templates: Sequence[str], result: str | None
    ) -> None:
        self._placeholders, self._study_id = Placeholders(space), study_id
        # The folder is named by a file in it, so that it is checked for links as any file's folder is.
        self._owner = None
        if workdir is not None:
            workdir = os.path.expanduser(workdir)  # the quotes that its braces get keep a shell from doing so
            self._require_id(_Path("--workdir", workdir, self._placeholders), "--workdir needs {id}, as in 'runs/{id}'")
            self._owner = _Path("--workdir", os.path.join(workdir, OWNER), self._placeholders)
        self._result = None if result is None else self._file("--result-file", result)
        self._decks: list[tuple[InputDeck, _Path]] = []
        with contextlib.ExitStack() as stack:
            for word in templates:
                source, _, name = word.rpartition("=")
                if not source:
                    raise ValueError(f"--template {word!r} must be SOURCE=NAME, as in wing.template=wing.in")
                path = self._file("--template", name)
                self._decks.append(
                    (stack.enter_context(contextlib.closing(InputDeck(source, self._placeholders))), path)
                )
            self._check_distinct([path.text for _, path in self._decks], result)
            self.close = stack.pop_all().close
        self.slots = [slot for deck, _ in self._decks for slot in deck.slots]
        self.names = [*(path.text for _, path in self._decks), *filter(None, [result])]

    def _require_id(self, path: _Path, message: str) -> None:
        if not path.has_id:
            remark = "; here {id} is a parameter, so rename that" * (ID in self._placeholders.names)
            raise ValueError(f"{message}, or else trials would overwrite each other's files{remark}")

    def _file(self, flag: str, name: str) -> _Path:
        path, names = _Path(flag, name, self._placeholders), _SEPARATOR.split(name)
        if names[-1] in ("", os.curdir, os.pardir):
            raise ValueError(f"{flag} needs the name of a file, not {name!r}")
        if self._owner is None:
            self._require_id(path, f"{flag} needs --workdir 'runs/{{id}}', or {{id}} in the file's name")
        elif not names[0] or os.path.splitdrive(name)[0] or os.pardir in names:
            raise ValueError(f"{flag} needs a name inside the trial's folder, not {name!r}")
        return path

    def _check_distinct(self, inputs: list[str], result: str | None) -> None:
        """The result may be read from one of the two logs, but from no file that we write for another purpose."""
        taken = [OWNER, *([] if result in (OUTPUT, ERRORS) else filter(None, [result])), OUTPUT, ERRORS, *inputs]
        folded = [os.path.normpath(name).casefold() for name in taken]
        for name, key in zip(taken, folded, strict=True):
            if folded.count(key) > 1:
                raise ValueError(f"two of a trial's files would be called {name}; give one another name")

    def prepare(self, trial_id: int, params: Params) -> Attempt:
        """Makes the folder and the input files. No file exists at the paths that it returns."""
        values = self._placeholders.values(trial_id, params)
        folder = None if self._owner is None else self._claim(self._owner.within(None, values), trial_id)
        output, errors = (folder and os.path.join(folder, name) for name in (OUTPUT, ERRORS))
        result = None if self._result is None else self._result.within(folder, values)
        inputs = [(deck, path.within(folder, values)) for deck, path in self._decks]
        for path in filter(None, [output, errors, result, *(path for _, path in inputs)]):
            _set_aside(path)
        for deck, path in inputs:
            os.makedirs(os.path.dirname(path) or os.curdir, exist_ok=True)
            deck.write(path, values)
        return Attempt(folder, output, errors, result)

    def _claim(self, owner_file: str, trial_id: int) -> str:
        os.makedirs(folder := os.path.dirname(owner_file), exist_ok=True)
        ours = f"trial {trial_id} of study {self._study_id}\n".encode()
        try:
            with open(owner_file, "xb") as file:
                file.write(ours)
        except FileExistsError:
            with open(owner_file, "rb") as file:
                theirs = file.read(1000)
            if theirs and theirs != ours:  # a kill can leave it empty
                whose = "trial" if theirs.endswith(ours.partition(b" of ")[2]) else "study"
                raise ValueError(
                    f"{folder} holds the files of another {whose}; move it away, or give another --workdir"
                ) from None
        return folder
