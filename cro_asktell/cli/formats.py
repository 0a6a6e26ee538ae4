"""A placeholder's format, as in ``{thickness:10.4f}``: the text that it gives, and the digits that it drops.

The formats are those of Python's whose text reads back as a number. The search is told how they round, so a trial
holds the very value that its program reads.
"""

import re
from collections.abc import Collection, Iterable
from functools import partial
from typing import Any

import numpy as np

from ..sheets.columns import labels
from ..sheets.formats.cells import bare_text, is_number
from ..space import Space, entries, quoted
from ..space.axes import ChoiceAxis, LevelAxis
from ..space.precision import Rounding, Roundings, broken_when_rounded, rounded, rounded_in_range

# A blank as the sign needs a type, since {x: 1} is YAML or JavaScript. Zeros on the right would change a number.
_FORMAT = re.compile(
    r"([<>^](?![+ ]?#?0))?(\+| (?=.*[a-zA-Z]))?#?0?(?P<width>[1-9]\d{0,2})?(?P<digits>\.\d{1,2})?(?P<type>[deEfFgGs])?",
    re.ASCII,
)
# A format is coarse if it moves a value by more than this share of its range.
COARSE = 0.01
# Beyond this share it gets a warning even without rules.
VERY_COARSE = 0.1
# Formats are tried on this many values of a range. It is a prime, so that they are no round numbers.
_SAMPLES = 211
_REMEDY = "give the format more digits"


def is_format(text: str) -> bool:
    return bool(text and _FORMAT.fullmatch(text))


def _field(form: str, name: str) -> str:
    match = _FORMAT.fullmatch(form)
    assert match is not None
    return match[name] or ""


def width_of(form: str) -> int:
    return int(_field(form, "width") or 0)


def formatted(value: Any, form: str) -> str:
    """Raises ``ValueError`` if the format is for another kind of value."""
    if not form or form.endswith("s") or not is_number(value):
        return format(bare_text(value), form)
    if form.endswith("d"):
        return format(round(value), form)
    return format(float(value) if _field(form, "digits") else value, form)


def _as_read(forms: Collection[str], value: Any) -> Any:
    """The number that the program reads. Under several formats it is one that all of them show in full."""
    for form in forms if is_number(value) else ():
        text = formatted(value, form)
        if text.strip() != str(value) and float(text) != value:
            value = float(text) + 0.0  # no minus zero
    return value


def sample_values(space: Space, name: Any) -> list[Any]:
    """All the values of a parameter that has a list of them, and otherwise some from all over its range."""
    axis = space.axis_of[name]
    if space.pool is not None:
        found = (given[name] for given in map(entries, space.pool) if name in given)
        return list({repr(value): value for value in found}.values())
    if isinstance(axis, ChoiceAxis | LevelAxis):
        return list(axis.values)
    places = np.linspace(max(axis.lower, -0.5), min(axis.upper, 1.5), _SAMPLES + 1)
    return list(dict.fromkeys(map(axis.decode, places.tolist())))


def check_kind(placeholder: str, form: str, values: list[Any]) -> None:
    """Refuses a format for numbers on a text, and the like."""
    for value in values:
        try:
            if form.endswith("s") and _field(form, "digits") and is_number(value):
                raise ValueError("it would cut digits off")
            formatted(value, form)
        except (ValueError, OverflowError):
            raise ValueError(f"the format of {placeholder} cannot show the value {bare_text(value)!r}") from None


class Formats:
    """The formats under which a program is given its parameters. They are checked against the space at once.

    Attributes:
        roundings: For the search, by the parameter's name.
        warnings: About formats that work, but may not be what was meant.
    """

    def __init__(self, space: Space, placeholders: Iterable[tuple[str, str]]) -> None:
        """``placeholders`` are pairs of a label and a format."""
        label_of, forms = labels(space), dict[Any, list[str]]()
        name_of = {label: name for name, label in label_of.items()}
        for label, form in dict.fromkeys(placeholders):
            if label in name_of:
                forms.setdefault(name_of[label], []).append(form)
            else:  # the trial's id
                check_kind(f"{{{label}:{form}}}", form, [0])
        self._space = space
        self.roundings: dict[Any, Rounding] = {name: partial(_as_read, each) for name, each in forms.items()}
        self.warnings: list[str] = []
        self._shown = {name: " and ".join(f"{{{label_of[name]}:{form}}}" for form in forms[name]) for name in forms}
        coarse = []
        for name, its_forms in forms.items():
            values, is_listed = sample_values(space, name), space.axis_of[name].discrete or space.pool is not None
            for form in its_forms:
                check_kind(placeholder := f"{{{label_of[name]}:{form}}}", form, values)
                if is_listed:
                    _check_exact(placeholder, form, values)
                widest = max((formatted(value, form) for value in values), key=len, default="")
                if 0 < width_of(form) < len(widest) and _field(form, "type") + _field(form, "digits"):
                    self.warnings.append(f"{placeholder} can give {widest!r}, which is wider than its field")
            if not is_listed and self._largest_shift(name, values) > COARSE:
                coarse.append(name)
        if space.rules and space.pool is None:
            self._check_rules({name: self.roundings[name] for name in coarse})

    def _largest_shift(self, name: Any, values: list[float]) -> float:
        """As a share of the range of a continuous parameter."""
        axis = self._space.axis_of[name]
        given = [rounded_in_range(self._space, name, self.roundings[name], value) for value in values]
        if len(set(given)) < 2 or not all(axis.low <= each <= axis.high for each in given):
            span = f"{values[0]:g} to {values[-1]:g}"
            raise ValueError(f"{self._shown[name]} cannot tell apart the values from {span}; {_REMEDY}")
        shift, value, used = max(
            (abs(axis.encode(value)[0] - axis.encode(used)[0]), value, used)
            for value, used in zip(values, given, strict=True)
        )
        if shift > VERY_COARSE:
            self.warnings.append(f"{self._shown[name]} is coarse for its range: it turns {value:.6g} into {used:g}")
        return shift

    def _check_rules(self, coarse: Roundings) -> None:
        """Refuses a coarse format that breaks a rule. For a fine one, the search makes up in the last digits."""
        space, rng = self._space, np.random.default_rng(0)
        if not (involved := [name for name in space.rules.variables.names if name in self.roundings]):
            return
        # Points from the whole box are repaired onto the edge of the rules, where rounding does its harm.
        box = space.geometry.from_quantiles(rng.random((_SAMPLES, space.geometry.size)))
        points = space.geometry.canonical(np.vstack([space.geometry.sample(rng, _SAMPLES), box]))
        allowed = [params for params in map(space.decode, points) if not space.rules.broken_by(params)]
        for params in allowed:
            names = [name for name in involved if name in coarse and name in params]
            used = {name: rounded_in_range(space, name, coarse[name], params[name]) for name in names}
            if broken := space.rules.broken_by(params | used):
                self._refuse(broken, params, used)
        tried = [(params, rounded(space, params, self.roundings)) for params in allowed[:10]]
        if tried and all(broken_when_rounded(space, used) for _, used in tried):
            params, used = tried[0]
            self._refuse(broken_when_rounded(space, used), params, {n: used[n] for n in involved if n in used})

    def _refuse(self, broken: Collection[str], params: dict[Any, Any], used: dict[Any, float]) -> None:
        changed = [name for name in used if used[name] != params[name]][:5]
        changes = ", ".join(f"{self._shown[name]} turns {params[name]:.6g} into {used[name]:g}" for name in changed)
        advice = f"{_REMEDY}, or give the parameter a step that the format can show"
        raise ValueError(f"a format is so coarse that it breaks {quoted(broken)}: {changes}; {advice}")


def _check_exact(placeholder: str, form: str, values: list[Any]) -> None:
    """A choice, a level, a step or a pool's value must reach the program as it is."""
    for value in values:
        text = formatted(value, form)
        if _as_read([form], value) != value if is_number(value) else bare_text(value) not in text:
            raise ValueError(f"{placeholder} would turn the value {bare_text(value)} into {text.strip()}; {_REMEDY}")
