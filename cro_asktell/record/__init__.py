"""What happened: the trials, the objectives, the best and the front. It knows no model."""

from .ledger import Ledger
from .objectives import VALUE, Direction, Goals, Objective, ObjectivesLike
from .trial import ADDED, Record, State, Trial, Trials, in_words, withdrawal

__all__ = [
    "ADDED",
    "VALUE",
    "Direction",
    "Goals",
    "Ledger",
    "Objective",
    "ObjectivesLike",
    "Record",
    "State",
    "Trial",
    "Trials",
    "in_words",
    "withdrawal",
]
