"""Compiles the methods of a class that `compilable.py` has declared, and packs its attributes for them."""

import ctypes
import functools
import inspect
import operator
import struct
from collections.abc import Callable
from types import FunctionType
from typing import Any, NamedTuple

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    overload_attribute,
    overload_method,
    register_model,
    unbox,
)

from islands.support.addresses import address_of
from islands.support.compilable import Kind, fields_of
from islands.support.declared import attributes
from islands.support.kernels import allocating_kernel, shared

_WORD = 8  # bytes
_SCALARS = {int: (numba.int64, "q"), float: (numba.float64, "d"), bool: (numba.boolean, "?7x")}


class Packed:
    """The declared attributes of an object, in a block of memory that compiled code sees as `self`.

    Entering it gives the block's address, and leaving it copies the attributes back.
    """

    @staticmethod
    def prepare(cls: type) -> None:
        """Compile or load what packing this class takes."""
        _layout_of(cls)

    def __init__(self, owner: Any) -> None:
        self._owner = owner
        self._layout = layout = _layout_of(owner.__class__)
        self._memory = layout.block()
        self._address = ctypes.addressof(self._memory)
        layout.scalars.pack_into(self._memory, 0, *layout.read_scalars(owner))
        self._values = tuple(
            [
                kind.absent if (value := getattr(owner, name, None)) is None else kind.packed(value)
                for name, _, kind, _ in layout.slots
            ]
        )
        layout.put(self._address, self._values)
        self._as_packed = bytes(self._memory)

    def __enter__(self) -> int:
        return self._address

    def __exit__(self, *exception: object) -> None:
        layout = self._layout
        changed = vars(self._owner)
        memory = bytes(self._memory)
        scalars = layout.scalars.unpack_from(memory)
        for name, i in layout.stored_scalars:
            changed[name] = scalars[i]
        for (name, place, kind, take), given in zip(layout.slots, self._values, strict=True):
            is_replaced = memory[place] != self._as_packed[place]  # otherwise any change was made in place
            if is_replaced or kind.unpacked:
                value = take(self._address + place.start) if is_replaced else given
                changed[name] = kind.unpacked(value, changed[name]) if kind.unpacked else value
        layout.release(self._address)


@functools.cache
def state_type(cls: type) -> Any:
    """The Numba type of `self` in the class's methods. It begins as those of its bases do, so it can pass for them."""
    for name in set(dir(cls)) - fields_of(cls).keys():
        member = inspect.getattr_static(cls, name)
        if isinstance(member, property):
            _let_compiled_code_use(name, None)
        elif isinstance(member, FunctionType) and not name.startswith("__"):
            _let_compiled_code_use(name, member.__code__.co_argcount)
    return _StateType(cls, tuple((name, _numba_type(kind)) for name, kind in fields_of(cls).items()))


def method_address(cls: type, name: str, arguments: tuple[Any, ...], returns: Any) -> int:
    """The address of a method, which is compiled or loaded from the cache. Its `self` is a `Packed` object."""
    return address_of(_kernel_of(getattr(cls, name)), (state_type(cls), *arguments), returns)


def method_entry(cls: type, name: str, arguments: tuple[Any, ...]) -> Callable[..., Any]:
    """The same method for Python to call. It does not check its arguments' types."""
    return allocating_kernel(getattr(cls, name)).compile((state_type(cls), *arguments))


@functools.cache
def _kernel_of(function: FunctionType) -> Any:
    return allocating_kernel(function, is_inner=True)


def _numba_type(kind: Any) -> Any:
    return _SCALARS[kind][0] if isinstance(kind, type) else kind.numba_type


def _bytes_of(numba_type: Any) -> int:
    """At least the size of a value."""
    if isinstance(numba_type, numba.types.Array):
        return _WORD * (5 + 2 * numba_type.ndim)
    if isinstance(numba_type, numba.types.Optional):
        return _WORD + _bytes_of(numba_type.type)
    return sum(map(_bytes_of, numba_type)) if isinstance(numba_type, numba.types.BaseTuple) else _WORD


class _Slot(NamedTuple):
    """An attribute that is no plain number, and the kernel that reads it."""

    name: str
    place: slice
    kind: Kind
    take: Callable[[int], Any]


class _Layout(NamedTuple):
    """How one class is packed. All numbers are copied at once, and so are all slots."""

    block: Any  # the ctypes class of the memory
    scalars: struct.Struct
    read_scalars: Callable[[Any], tuple[Any, ...]]
    stored_scalars: list[tuple[str, int]]  # with their places. Settings, constants and properties are not among them.
    slots: list[_Slot]
    put: Callable[[int, tuple[Any, ...]], None]
    release: Callable[[int], None]


@functools.cache
def _layout_of(cls: type) -> _Layout:
    state = state_type(cls)
    stored = {*attributes(cls).values(), *(name for name in fields_of(cls) if not hasattr(cls, name))}
    codes = []
    scalars = []
    slots = []
    for name, kind in fields_of(cls).items():
        if isinstance(kind, type):
            codes.append(_SCALARS[kind][1])
            scalars.append(name)
        else:
            size = _bytes_of(kind.numba_type)
            codes.append(f"{size}x")
            take = _take.compile((_StateType(None, (("value", kind.numba_type),)),))
            slots.append(_Slot(name, slice(state.offsets[name], state.offsets[name] + size), kind, take))
    stored_scalars = [(name, place) for place, name in enumerate(scalars) if name in stored]
    packer = struct.Struct("=" + "".join(codes))
    return _Layout(
        block=ctypes.c_int64 * (packer.size // _WORD),
        scalars=packer,
        read_scalars=operator.attrgetter(*scalars),
        stored_scalars=stored_scalars,
        slots=slots,
        put=_put.compile((state, numba.types.Tuple([each.kind.numba_type for each in slots]))),
        release=_release.compile((state,)),
    )


class _StateType(numba.types.Type):
    """A pointer to packed attributes. Python passes it as a number."""

    def __init__(self, cls: type | None, fields: tuple[tuple[str, Any], ...]) -> None:
        self.cls = cls
        self.fields = dict(fields)
        self.offsets = {}
        offset = 0
        for name, numba_type in fields:
            self.offsets[name] = offset
            offset += _bytes_of(numba_type)
        super().__init__(f"State({cls.__module__}.{cls.__qualname__})" if cls else f"State({fields[0][1]})")

    @property
    def sources(self) -> tuple[Any, ...]:
        """All that code for this type may depend on, for the kernels' cache."""
        members = [each for base in (self.cls.__mro__ if self.cls else ()) for each in vars(base).values()]
        functions = [each.fget if isinstance(each, property) else each for each in members]
        return state_type, repr(self.fields), *(each for each in functions if isinstance(each, FunctionType))


register_model(_StateType)(models.OpaqueModel)


@unbox(_StateType)
def _unbox(kind: Any, number: Any, c: Any) -> Any:
    return NativeValue(c.pyapi.long_as_voidptr(number))


@infer_getattr
class _Attributes(AttributeTemplate):
    """The types of the declared attributes."""

    key = _StateType

    def generic_resolve(self, state: Any, name: str) -> Any:
        return state.fields.get(name)


def _place_of(context: Any, builder: Any, state: Any, pointer: Any, name: str) -> Any:
    place = builder.gep(pointer, [ir.IntType(64)(state.offsets[name])])
    return builder.bitcast(place, context.get_data_type(state.fields[name]).as_pointer())


@lower_getattr_generic(_StateType)
def _get(context: Any, builder: Any, state: Any, pointer: Any, name: str) -> Any:
    value = context.unpack_value(builder, state.fields[name], _place_of(context, builder, state, pointer, name))
    context.nrt.incref(builder, state.fields[name], value)
    return value


@lower_setattr_generic(_StateType)
def _set(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    state, given = signature.args
    kind = state.fields[name]
    place = _place_of(context, builder, state, arguments[0], name)
    old = context.unpack_value(builder, kind, place)
    new = context.cast(builder, arguments[1], given, kind)
    context.nrt.incref(builder, kind, new)
    context.pack_value(builder, kind, new, place)
    context.nrt.decref(builder, kind, old)


@functools.cache
def _let_compiled_code_use(name: str, parameters: int | None) -> None:
    """Have Numba look up this name in the class of `self`: a property, or a method with so many parameters.

    Compiled methods of one name must have the same number of parameters in all classes.
    """
    is_property = parameters is None

    def look_up(self: Any, *arguments: Any) -> Any:
        member = inspect.getattr_static(self.cls, name, None)
        if isinstance(member, property) != is_property:
            return None
        if getattr(member, "is_python_only", False):
            return _STAND_INS[len(arguments)]
        return member.fget if is_property else member

    listed = [inspect.Parameter(f"p{i}", inspect.Parameter.POSITIONAL_OR_KEYWORD) for i in range(parameters or 1)]
    look_up.__signature__ = inspect.Signature(listed)  # type: ignore[attr-defined]
    register = overload_attribute if is_property else overload_method
    register(_StateType, name, strict=False, jit_options={"error_model": "numpy"})(look_up)


@shared
def _refuse() -> None:
    raise NotImplementedError("compiled code has reached a method that runs only in Python")


_STAND_INS = (lambda self: _refuse(), lambda self, a: _refuse(), lambda self, a, b: _refuse())  # for such methods


def _slots_of(state: Any) -> list[str]:
    return [name for name, kind in fields_of(state.cls).items() if not isinstance(kind, type)]


@intrinsic
def _fill_slots(typing_context: Any, state: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        for name, value in zip(_slots_of(state), cgutils.unpack_tuple(builder, arguments[1]), strict=True):
            kind = state.fields[name]
            context.nrt.incref(builder, kind, value)
            context.pack_value(builder, kind, value, _place_of(context, builder, state, arguments[0], name))

    return numba.none(state, values), generate


@intrinsic
def _release_slots(typing_context: Any, state: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        for name in _slots_of(state):
            kind = state.fields[name]
            place = _place_of(context, builder, state, arguments[0], name)
            context.nrt.decref(builder, kind, context.unpack_value(builder, kind, place))

    return numba.none(state), generate


@allocating_kernel
def _put(state: Any, values: tuple[Any, ...]) -> None:
    _fill_slots(state, values)


@allocating_kernel
def _take(slot: Any) -> Any:
    return slot.value


@allocating_kernel
def _release(state: Any) -> None:
    _release_slots(state)
