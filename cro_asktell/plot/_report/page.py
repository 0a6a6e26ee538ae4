"""Gathers what the report shows, and fills the templates with it."""

import base64
import hashlib
from collections import Counter, defaultdict
from datetime import UTC, datetime
from functools import cached_property, partial
from typing import Any

import jinja2
from matplotlib.figure import Figure

from ...analysis.answer import answer_of, best_of_earlier
from ...analysis.effects import SurrogateEffects
from ...analysis.importances import shares
from ...analysis.model import ResultModel
from ...analysis.model_check import FEWEST_CHECKED, check_model, is_sound
from ...analysis.outlook import outlook
from ...analysis.pair_map import is_short_list, leading_pair, measured_map, modelled_map
from ...analysis.untried import Untried
from ...analysis.wording import trust_in_words
from ...record.objectives import aim_of
from ...space import entries
from ...study.optimizer import Optimizer
from ...study.view import StudyView
from .._map import draw_heat_map, draw_surface
from .._parameters import Labels, draw_parameters
from .._results import draw_curves, draw_progress
from .._study import Snapshot
from .._style import inches_across
from . import pictures, tables, wording
from .pictures import NARROW, Picture

# Mail servers refuse attachments from about 10 MB. The table of trials gets what the rest of the page leaves of this.
_MOST_BYTES, _MOST_FRONT_BYTES, _LEAST_TABLE_BYTES = 9_500_000, 1_000_000, 1_000_000
# Objectives that are explained, panels of effects for one objective and for each of several, and pairs on the front.
_MOST_OBJECTIVES, _MOST_EFFECTS, _MOST_EFFECTS_OF_SEVERAL, _MOST_PAIRS = 4, 6, 4, 6
_FEWEST_EXPLAINED, _LEAST_SHARE = 3, 0.01


class Explanation:
    """What the study says of one objective. Where its model is no good, the pictures show measurements instead."""

    def __init__(self, study: Snapshot) -> None:
        self.study, self.name = study, study.name
        self.check = check_model(study.optimizer, study.name)
        self.is_sound = is_sound(self.check)
        self.shares = shares(study.optimizer, study.name) if self.is_sound else {}
        varied = [name for name, axis in study.space.axis_of.items() if axis.size > 1]
        self.ranked = [name for name in self.shares if name in varied] or varied
        self._results = [trial for trial in study.trials if study.drawable[trial.id]]

    def effects(self) -> list[tuple[Any, Picture]]:
        study = self.study
        names = self.ranked[: _MOST_EFFECTS_OF_SEVERAL if study.goals.several else _MOST_EFFECTS]
        if not self.is_sound:
            return [(name, self._measurements(name)) for name in names]
        # The page should not fill with flat lines.
        always = 1 if study.goals.several else _MOST_EFFECTS_OF_SEVERAL
        names = names[:always] + [name for name in names[always:] if self.shares[name] >= _LEAST_SHARE]
        model = SurrogateEffects(study.optimizer, study.name, self._results, study.recommended)
        return pictures.effects(study, {name: model.slices(name) for name in names})

    def _measurements(self, name: Any) -> Picture:
        labels = Labels(self.study.space, [name], NARROW)
        draw = partial(draw_parameters, self.study, [name], labels, remarks=())
        return Picture(pictures.image(draw, NARROW, 3 + labels.inches))

    @cached_property
    def pair(self) -> tuple[Any, Any] | None:
        """The parameters of the map. Without a sound model, only a space of two has two that matter most."""
        best = self.study.recommended
        if best is None or not (self.is_sound or len(self.ranked) == 2):
            return None
        return leading_pair(self.study.space, self.ranked, best)

    @property
    def has_heat_map(self) -> bool:
        return self.pair is not None and all(is_short_list(self.study.space.axis_of[name]) for name in self.pair)

    def map(self) -> Picture | None:
        study, pair = self.study, self.pair
        if pair is None or study.recommended is None:
            return None
        height = 4.0
        if self.has_heat_map:
            allowed = [trial for trial in self._results if not study.infeasible[trial.id]]
            table = measured_map(study.space, pair, study.name, study.objective, allowed)
            if table.is_empty:
                return None
            paint, height = partial(draw_heat_map, study, pair, table), min(1.6 + 0.35 * len(table.up), 7)
        else:
            model = ResultModel(study.optimizer, study.name)
            surface = modelled_map(model, pair, study.recommended) if self.is_sound else None
            paint = partial(draw_surface, study, pair, surface)

        def draw(figure: Figure) -> None:
            labels = Labels(study.space, pair, width := inches_across(figure))
            figure.set_size_inches(width, height + labels.inches)
            paint(labels, figure)

        if study.goals.several:
            return Picture(pictures.image(draw, NARROW, height))
        return pictures.in_both_widths(draw, height)

    def check_picture(self) -> Picture | None:
        return self.check and pictures.model_check(self.study, self.check)


def _setting_digits(study: Snapshot) -> dict[Any, int]:
    settings = [entries(trial.params) for trial in study.trials]
    names = {name for setting in settings for name in setting}
    return {name: wording.digits_for(setting.get(name) for setting in settings) for name in names}


def _failures(study: Snapshot) -> list[tuple[str, list[int]]]:
    """The ids by reason, with the commonest reason first."""
    ids = defaultdict(list)
    for trial in study.trials:
        if trial.state == "failed":
            ids[trial.reason or ""].append(trial.id)
    return sorted(ids.items(), key=lambda item: -len(item[1]))


def _trade_offs(study: Snapshot) -> list[tuple[tuple[str, str], Picture]]:
    sides = [side for side in map(study.by, study.compared) if side.drawable.any()]
    pairs = [(first, second) for place, second in enumerate(sides) for first in sides[:place]][:_MOST_PAIRS]
    return [((one.name, other.name), pictures.trade_off(one, other, alone=len(pairs) == 1)) for one, other in pairs]


def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    for name in ("counted", "cut", "goal", "number", "parameter", "searched", "shown", "with_margin"):
        environment.filters[name] = getattr(wording, name)
    environment.globals.update(
        aim_of=aim_of,
        best_of_earlier=best_of_earlier,
        entries=entries,
        trust_in_words=trust_in_words,
        fewest_checked=FEWEST_CHECKED,
    )
    return environment


def page_of(optimizer: Optimizer) -> str:
    """The whole page. Nothing else may change ``optimizer`` meanwhile."""
    study, environment = Snapshot(optimizer), _environment()
    best, sought = study.recommended, [study.by(name) for name in study.goals.sought]
    varied = [each for each in sought if len(set(each.values[each.drawable])) > 1]
    explained = [Explanation(each) for each in varied if each.drawable.sum() >= _FEWEST_EXPLAINED][:_MOST_OBJECTIVES]
    ranked = list(explained[0].shares if explained and explained[0].is_sound else study.space.names)
    has_ended = (study.complete | study.failed | study.stopped).any()
    facts = {
        "optimizer": optimizer,
        "study": study,
        "states": Counter(trial.state for trial in study.trials),
        "digits": {name: wording.digits_for(study.by(name).values.tolist()) for name in study.goals.names},
        "setting_digits": _setting_digits(study),
        "answer": best and answer_of(optimizer, best, study.trials),
        "outlook": best and outlook(optimizer),
        "unvaried": explained and Untried(optimizer).in_words(choices=False),
        "view": StudyView(optimizer),
        "explained": explained,
        "progress": has_ended and pictures.in_both_widths(partial(draw_progress, study), 3.4),
        "trade_offs": _trade_offs(study),
        "front": study.goals.several and study.front and tables.front_table(study, ranked, _MOST_FRONT_BYTES),
        "curves": any(each.curve for each in study.trials)
        and pictures.in_both_widths(partial(draw_curves, study), 3.8),
        "failures": _failures(study),
    }
    sections = environment.get_template("sections.html").render(facts)
    room = max(_MOST_BYTES - len(sections.encode(errors="replace")), _LEAST_TABLE_BYTES)
    script = environment.get_template("sort.js").render()
    return environment.get_template("page.html").render(
        facts,
        sections=sections,
        trials=study.trials and tables.trial_table(study, ranked, room),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        now=datetime.now(UTC),
    )
