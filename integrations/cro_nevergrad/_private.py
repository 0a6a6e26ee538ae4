"""All that is read of the private side of Nevergrad: four attributes, one module and one function.

An Array, Scalar or Log is an inner array under a stack of layers, and only the layers say where its bounds are.
``_verification`` tests what is made of them, so the calls that read them may raise.
"""

from typing import Any, Literal, NamedTuple

from nevergrad.optimization import base
from nevergrad.parametrization import transforms


class Layer(NamedTuple):
    kind: Literal["linear", "exponent", "invertible", "bound", "warp", "other"]
    # It has ``forward`` and ``backward``, unless the layer is a bound or "other".
    function: Any = None
    bounds: tuple[Any, Any] = (None, None)


def layers_of(data: Any) -> list[Layer]:
    """From the inside out, without the casts and the layers that only say how to mutate."""
    from nevergrad.parametrization import _datalayers as known

    def describe(layer: Any) -> Layer:
        if isinstance(layer, known.Add | known.Multiply):
            return Layer("linear", layer)
        if isinstance(layer, known.ForwardableOperation):
            return Layer("exponent" if isinstance(layer, known.Exponent) else "invertible", layer)
        if type(layer) is known.Bound and not isinstance(layer._transform, transforms.Clipping):
            return Layer("warp", layer._transform, layer.bounds)
        return Layer("bound", None, layer.bounds) if type(layer) in (known.Bound, known.BoundLayer) else Layer("other")

    return [describe(layer) for layer in data._layers if isinstance(layer, known.Operation)]


def inner_array(data: Any) -> Any:
    """The standardized data would give it too, but rounded, so that a bound could be missed."""
    return data._value


def set_inner_array(data: Any, array: Any) -> None:
    data._value = array


def is_ordered(transition_choice: Any) -> bool:
    """Should the attribute go, the options are searched without their order, which is slower but not wrong."""
    return getattr(transition_choice, "_ref", False) is None


def repaired(candidate: Any, budget: int) -> Any:
    """By Nevergrad's solver, which follows the slope of the cheap constraints. The result may still break them."""
    solver = getattr(base, "_constraint_solver", None)
    return candidate if solver is None else solver(candidate, budget)
