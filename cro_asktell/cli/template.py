"""A program's arguments with ``{name}`` where each trial's parameters go."""

import os
import re
import shutil
from collections.abc import Collection, Sequence

from ..space import Choice, Levels, Params, Space
from .formats import sample_values
from .placeholders import Placeholders, Slot, filled, slots_in

_INTERPRETER = re.compile(r"(python[0-9.]*|py|Rscript|julia|node|perl|ruby|octave|sh|bash)(\.exe)?", re.IGNORECASE)
_LAUNCHER = re.compile(r"(mpirun|mpiexec|srun|env|nice|time|timeout|taskset|stdbuf)(\.exe)?", re.IGNORECASE)
_SCRIPT = re.compile(r"[^-].*\.(py|r|jl|js|pl|rb|sh)", re.IGNORECASE)
_OPTION = re.compile(r"--?[A-Za-z][\w.-]*")
# What cmd.exe acts on in an argument. Only one that holds a blank is quoted, which makes the operators harmless.
_BATCH_SYNTAX = re.compile(r'["\r\n]|%.+%|^\S*[&|<>^]\S*$')


class Template:
    """The command that ``run`` is given. It is checked once, and then filled in for each trial.

    Attributes:
        slots: The placeholders in it.
        left_behind: The arguments that name a file here, which a program in its own folder will not find.
    """

    def __init__(self, arguments: Sequence[str], space: Space, in_folder: Collection[str] | None = None) -> None:
        """``in_folder`` is given if the program runs in a folder of its own. It names the files that it has there."""
        self._space, self._placeholders = space, Placeholders(space)
        self._arguments = [self._placeholders.parse(argument) for argument in arguments]
        self.slots = slots_in(self._arguments)
        self._moves, self._in_folder = in_folder is not None, set(map(os.path.normpath, in_folder or ()))
        self._check_program()
        self._check_script()
        self.left_behind = self._anchor_programs() if self._moves else []

    def _is_in_folder(self, word: str) -> bool:
        return os.path.normpath(word) in self._in_folder

    def _check_program(self) -> None:
        programs = [""]
        for part in self._arguments[0]:
            endings = [part] if isinstance(part, str) else self._choices(part)
            programs = [start + ending for start in programs for ending in endings]
        for program in programs:
            if os.name == "nt" and program.lower().endswith((".bat", ".cmd")):
                self._check_batch_arguments()
            if shutil.which(program) is not None or (os.path.dirname(program) and self._is_in_folder(program)):
                continue
            if os.path.isfile(program) and os.name == "nt":  # where every file counts as executable
                raise ValueError(f"{program!r} is not executable; put its interpreter in front")
            if os.path.isfile(program) and os.access(program, os.X_OK):
                raise ValueError(f"the program {program!r} is not on the PATH; write ./{program}")
            if os.path.isfile(program):
                raise ValueError(f"{program!r} is not executable; put its interpreter in front, or use chmod +x")
            hint = "; give the program and each argument as a word of its own" if " " in program else ""
            raise ValueError(f"the program {program!r} was not found{hint}")

    def _check_batch_arguments(self) -> None:
        """Windows hands a batch file's arguments to its shell, where a value could become a command."""
        for slot in self.slots:
            if (name := self._placeholders.names.get(slot.label)) is not None:
                for text in (slot.text({slot.label: value}) for value in sample_values(self._space, name)):
                    if _BATCH_SYNTAX.search(text):
                        advice = "start the program itself, or pass the value in a --template"
                        raise ValueError(f"a batch file would not get the value {text!r} of {slot} as text; {advice}")

    def _check_script(self) -> None:
        """Refuses a missing script, since to its user the program in ``python train.py`` is the script."""
        match self._arguments:
            case [[str(program)], [str(script)], *_] if _INTERPRETER.fullmatch(os.path.basename(program)):
                is_found = os.path.exists(script) or shutil.which(script) or self._is_in_folder(script)
                if _SCRIPT.fullmatch(script) and not is_found:
                    raise ValueError(f"the script {script!r} was not found")

    def _anchor_programs(self) -> list[str]:
        """Gives their full paths to an interpreter's script and a launcher's program. Returns the other files.

        Those stay as they are, since a name that the program writes to may well exist here too.
        """
        left_behind, starter = [], None
        for place, parts in enumerate(self._arguments):
            if len(parts) != 1 or not isinstance(word := parts[0], str):
                continue
            is_here = os.path.isfile(word) and not self._is_in_folder(word)
            if is_here and (starter is _INTERPRETER or (starter and os.path.dirname(word) and shutil.which(word))):
                self._arguments[place], starter = [os.path.join(os.getcwd(), word)], None
            elif is_here and place and not os.path.isabs(word):
                left_behind.append(word)
            elif starter is _INTERPRETER and (word in ("-c", "-e", "-m") or self._is_in_folder(word)):
                starter = None
            starter = next((it for it in (_INTERPRETER, _LAUNCHER) if it.fullmatch(os.path.basename(word))), starter)
        return left_behind

    def _choices(self, slot: Slot) -> list[str]:
        dimension = self._space.by_name(self._space.dimensions).get(self._placeholders.names.get(slot.label))
        if not isinstance(dimension, Choice | Levels) or dimension.when:
            raise ValueError(f"the program's name can hold only a choice that every trial has, not {slot}")
        return [slot.text({slot.label: value}) for value in dimension.values]

    def _full_path(self, program: str, folder: str) -> str:
        if os.path.dirname(program) and self._is_in_folder(program):
            return os.path.abspath(os.path.join(folder, program))
        found = shutil.which(program) or program
        return program if os.path.isabs(found) else os.path.join(os.getcwd(), found)

    def fill(self, trial_id: int, params: Params, folder: str = "") -> list[str]:
        """The command for one trial.

        A parameter whose condition does not hold takes its option away with it, or else leaves empty text.
        """
        values = self._placeholders.values(trial_id, params)
        command: list[str] = []
        for previous, parts in zip([[], *self._arguments], self._arguments, strict=False):
            match previous, parts:
                case [str(option)], [Slot(label)] if label not in values and _OPTION.fullmatch(option):
                    command.pop()
                case _, [str(key), Slot(label)] if label not in values and re.fullmatch(r"[\w.+-]+=", key):
                    pass
                case _:
                    command.append(filled(parts, values))
        return [self._full_path(command[0], folder), *command[1:]] if self._moves else command
