"""What happened: the trials and the best of them. It knows no model."""

from .ledger import Ledger
from .trial import ADDED, Record, State, Trial, Trials, withdrawal

__all__ = ["ADDED", "Ledger", "Record", "State", "Trial", "Trials", "withdrawal"]
