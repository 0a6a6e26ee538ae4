"""Where the first candidate starts: at the estimator's *own* values, which it had before the search, or near them."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

from cro_asktell import Float, Int, Normal

from ._axes import Axis, ListAxis, holds
from ._values import is_number


def own_in_dimension(dimension: Float | Int | Normal, own: Any) -> Any:
    """The estimator's own value if it lies within the dimension and on its grid, and else ``None``."""
    low, high, step = dimension.low, dimension.high, dimension.step
    if not holds(dimension, own):
        return None
    if step is not None:
        cells = (own - (low if low is not None else high or 0)) / step
        if abs(cells - round(cells)) > 1e-9:
            return None
    return int(own) if isinstance(dimension, Int) else own


def nearest_end(axis: Axis, own: Any, *, is_real: bool) -> Any:
    """The coordinate of the end beyond which the estimator's own value lies, or ``None`` if there is none.

    ``is_real`` says that the parameter is known to have one meaning, whether or not its value is a whole number.
    """
    if axis.own is not None or not is_number(own) or not (ends := axis.ends()):
        return None
    (low, at_low), (high, at_high) = ends
    if low <= own <= high or (not is_real and means_something_else(own, low, high)):
        return None
    return at_low if own < low else at_high


def means_something_else(own: float, low: float, high: float) -> bool:
    """Whether a number at or beyond an end of a range is of another kind than those in it, and so near to none.

    Estimators take a count or a fraction for ``min_samples_leaf`` and ``max_features``, and -1 for "no limit".
    """
    if isinstance(own, Integral):
        among_fractions = not isinstance(high, Integral) and low >= 0 and high <= 1
        return (own > 0 and among_fractions) or (own == -1 and low >= 0)
    return 0 < own <= 1 and isinstance(low, Integral) and isinstance(high, Integral) and low >= 1


def real_parameters(estimator: Any) -> set[str]:
    """The parameters, nested ones too, that are declared to take any real number and to give integers no other meaning.

    So ``C=1.0`` is no fraction beside ``[10, 100]``, though ``max_features=1.0`` is. Only scikit-learn's estimators
    and their like declare that, and privately, so nothing is known of a parameter that is not found.
    """
    real = set()
    for path, owner in {"": estimator, **estimator.get_params()}.items():
        for name, constraints in getattr(owner, "_parameter_constraints", {}).items():
            kinds = [getattr(each, "type", each) for each in constraints] if isinstance(constraints, list) else []
            if any(kind is Real for kind in kinds) and not any(kind is Integral for kind in kinds):
                real.add(f"{path}__{name}" if path else name)
    return real


def find_own_step(axis: ListAxis, own: Any, searched: Collection[str]) -> None:
    """Find the estimator's own pipeline step among listed ones: one that differs only in ``searched`` parameters."""

    def settings(estimator: Any) -> dict[str, Any]:
        return {name: _outline(value) for name, value in estimator.get_params().items() if name not in searched}

    if axis.own is None and searched and hasattr(own, "get_params") and not isinstance(own, type):
        alike = (type(value) is type(own) and settings(value) == settings(own) for value in axis.values)
        axis.own = next((axis.coordinate(index) for index, is_alike in enumerate(alike) if is_alike), None)


def _outline(value: Any) -> Any:
    """A parameter in a form to compare, with inner estimators as their types: ``get_params`` lists theirs apart."""
    if isinstance(value, list | tuple):
        return list(map(_outline, value))
    return type(value) if hasattr(value, "get_params") and not isinstance(value, type) else repr(value)
