"""Users' pickles name modules as their release had them, so those names still lead to the classes."""

import sys

from . import algorithms, opening, optimizer, record, storage

_MOVED = {
    "algorithms.catalytic": algorithms.default,
    "checkpoint": storage,
    "checkpoint.values": storage.values,
    "trial": record.trial,
}
sys.modules.update({f"cro_asktell.{name}": module for name, module in _MOVED.items()})
# Its old module cannot import it, since it is built on that module.
vars(optimizer).update(open_study=opening.open_study)
