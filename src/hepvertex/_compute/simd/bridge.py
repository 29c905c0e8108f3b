"""Let numba code call a formula on lanes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin

from hepvertex._compute.simd.lanes import Uniform, splat
from hepvertex._compute.simd.memory import Memory
from hepvertex._compute.simd.records import Record


def _argument(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Record):
        return Record.by_names[tuple(kind.fields)](builder, value)
    if isinstance(kind, types.Float):
        return splat(builder, value)
    if isinstance(kind, types.Integer | types.Boolean):
        return Uniform(builder, value)
    if isinstance(kind, types.Array) and kind.layout == "C":
        array = context.make_array(kind)(context, builder, value)
        length = builder.extract_value(array.shape, 0)
        return Memory(builder, array.data, Uniform(builder, length))
    if isinstance(kind, types.BaseNamedTuple):
        members = zip(kind, cgutils.unpack_tuple(builder, value), strict=True)
        return kind.instance_class(*(_argument(context, builder, *m) for m in members))
    if isinstance(kind, types.NoneType):
        return None
    message = f"a lanewise function cannot take {kind}"
    raise TypeError(message)


def lanewise(function: Callable[..., Uniform | None]) -> Callable[..., Any]:
    """Make a formula callable from numba, which writes it out at each call.

    A float arrives as `Lanes`, an integer or a bool as `Uniform`, an array as `Memory`
    and a structured element as its `Record`, also inside a named tuple. The function
    returns nothing, or the truth value of `Mask.any`.
    """
    returns_nothing = function.__annotations__["return"] == "None"

    class _Typing(AbstractTemplate):  # type: ignore[misc]
        key = staticmethod(function)

        def generic(self, args: Any, kws: Any) -> Any:
            return signature(types.none if returns_nothing else types.boolean, *args)

    def emit(context: Any, builder: Any, called: Any, values: Any) -> Any:
        pairs = zip(called.args, values, strict=True)
        outcome = function(*(_argument(context, builder, *pair) for pair in pairs))
        return context.get_dummy_value() if outcome is None else outcome.value

    infer_global(function, types.Function(_Typing))
    lower_builtin(function, types.VarArg(types.Any))(emit)
    return function
