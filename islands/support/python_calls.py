"""NumPy's sorting, matrix products and powers, and Python's clock, for code that runs both in Python and compiled.

The order of ties depends on the implementation, and so do the last bits of the others. Compiled code therefore calls
NumPy's own, through the table of its C interface, whose places are fixed for all of NumPy 2. No Python code runs in
these calls, so Ctrl-C cannot strike within them.
"""

import ctypes
import functools
import importlib
import time
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic, overload

Array = np.ndarray

_PLACES = {"PyArray_Type": 2, "PyArray_New": 93, "PyArray_ArgSort": 130, "PyArray_MatrixProduct2": 280}
_WRITEABLE = 0x400
_CLOCK = time.perf_counter
_POINTER = ir.IntType(8).as_pointer()
_INT = ir.IntType(32)


def argsort(values: Array) -> Array:
    """The ranking of a vector of floats."""
    return values.argsort()


def dot(a: Array, b: Array) -> Array:
    """The product of a matrix and a matrix or a vector, or that of two vectors."""
    return a.dot(b)


def dot_into(a: Array, b: Array, out: Array) -> None:
    a.dot(b, out)


def power(values: Array, exponent: float) -> Array:
    return values**exponent


@functools.cache
def link() -> None:
    """Let compiled code find these functions. Call this before any that uses them is compiled or loaded."""
    capsule = importlib.import_module("numpy._core._multiarray_umath")._ARRAY_API  # noqa: SLF001
    contents_of = ctypes.PYFUNCTYPE(ctypes.POINTER(ctypes.c_void_p), ctypes.py_object, ctypes.c_char_p)
    table = contents_of(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, None)
    for name, place in _PLACES.items():
        llvmlite.binding.add_symbol(f"islands_{name}", table[place])
    llvmlite.binding.add_symbol("islands_clock", id(_CLOCK))


@overload(argsort, strict=False)
def _compiled_argsort(values: Any) -> Any:
    def compiled(values: Array) -> Array:
        ranking = np.empty(len(values), np.intp)
        _argsort_into(values, ranking)
        return ranking

    return compiled


@overload(dot, strict=False)
def _compiled_dot(a: Any, b: Any) -> Any:
    def of_vectors(a: Array, b: Array) -> Any:
        out = np.empty(())
        _dot_into(a, b, out)
        return out[()]

    def of_a_matrix(a: Array, b: Array) -> Array:
        out = np.empty(a.shape[:1] + b.shape[1:])
        _dot_into(a, b, out)
        return out

    return of_vectors if a.ndim == 1 else of_a_matrix


@overload(dot_into, strict=False)
def _compiled_dot_into(a: Any, b: Any, out: Any) -> Any:
    return lambda a, b, out: _dot_into(a, b, out)


@overload(power, strict=False)
def _compiled_power(values: Any, exponent: Any) -> Any:
    def compiled(values: Array, exponent: float) -> Array:
        out = np.empty(len(values))
        _power_into(values, exponent, out)
        return out

    return compiled


@intrinsic
def clock(typing_context: Any) -> Any:
    """In compiled code, `time.perf_counter()`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        python = context.get_python_api(builder)
        now = python.call_function_objargs(python.get_c_object("islands_clock"), ())
        seconds = python.float_as_double(now)
        python.decref(now)
        return seconds

    return numba.float64(), generate


@intrinsic
def _argsort_into(typing_context: Any, values: Any, ranking: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        view = _view(context, builder, values, arguments[0])
        found = _call(context, builder, "islands_PyArray_ArgSort", view, _INT(-1), _INT(0))
        _copy(context, builder, found, ranking, arguments[1])
        _release(context, builder, found, view)

    return numba.none(values, ranking), generate


@intrinsic
def _power_into(typing_context: Any, values: Any, exponent: Any, out: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        python = context.get_python_api(builder)
        operands = _view(context, builder, values, arguments[0]), python.float_from_double(arguments[1])
        found = _call(context, builder, "PyNumber_Power", *operands, python.borrow_none())
        _copy(context, builder, found, out, arguments[2])
        _release(context, builder, found, *operands)

    return numba.none(values, numba.float64, out), generate


@intrinsic
def _dot_into(typing_context: Any, a: Any, b: Any, out: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        views = [_view(context, builder, *each) for each in zip(signature.args, arguments, strict=True)]
        _release(context, builder, _call(context, builder, "islands_PyArray_MatrixProduct2", *views), *views)

    return numba.none(a, b, out), generate


def _view(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """A new NumPy array on the memory of a compiled array of floats."""
    assert kind.dtype == numba.float64
    array = context.make_array(kind)(context, builder, value)
    shape = builder.bitcast(cgutils.alloca_once_value(builder, array.shape), _POINTER)
    strides = builder.bitcast(cgutils.alloca_once_value(builder, array.strides), _POINTER)
    array_type = context.get_python_api(builder).get_c_object("islands_PyArray_Type")
    layout = _INT(kind.ndim), shape, _INT(np.dtype(float).num), strides, builder.bitcast(array.data, _POINTER)
    return _call(
        context, builder, "islands_PyArray_New", array_type, *layout, _INT(0), _INT(_WRITEABLE), _POINTER(None)
    )


def _copy(context: Any, builder: Any, vector: Any, kind: Any, value: Any) -> None:
    """Copy a new NumPy vector into a compiled one."""
    # The address of an array's data is the first field after the head that all objects have.
    data = builder.load(cgutils.pointer_add(builder, vector, object.__basicsize__, _POINTER.as_pointer()))
    out = context.make_array(kind)(context, builder, value)
    cgutils.raw_memcpy(builder, out.data, data, out.nitems, out.itemsize)


def _release(context: Any, builder: Any, *objects: Any) -> None:
    for each in objects:
        context.get_python_api(builder).decref(each)


def _call(context: Any, builder: Any, name: str, *arguments: Any) -> Any:
    """Call a C function that returns an object, and pass on any exception."""
    kind = ir.FunctionType(_POINTER, [each.type for each in arguments])
    result = builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, result)):
        context.call_conv.return_exc(builder)
    return result
