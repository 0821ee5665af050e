"""Calls from one compiled function to another by its address.

Numba links a copy of each function that a kernel names, and optimises it anew. A function that is called by its address
is compiled once, and only if it is used.
"""

from typing import Any

import numba
from numba.core import cgutils
from numba.extending import intrinsic


def address_of(function: Any, arguments: tuple[Any, ...], returns: Any) -> int:
    """The address of a Numba function for these types of arguments, for which it is compiled if need be."""
    if arguments not in function.overloads:
        function.compile(arguments)
    compiled = function.overloads[arguments]
    if numba.types.unliteral(compiled.signature.return_type) != returns:
        raise TypeError(f"{function.__name__} returns {compiled.signature.return_type}, and not {returns}")
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


@intrinsic
def call_at(typing_context: Any, address: Any, like: Any, arguments: Any) -> Any:
    """In compiled code, call the function at an address with a tuple of arguments. Its exceptions pass through.

    The result has the type of `like`. Nothing checks that these types are the ones that the function expects.
    """
    returns = numba.types.unliteral(like)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention = context.call_conv
        kinds = tuple(arguments)
        function = builder.inttoptr(values[0], convention.get_function_type(returns, kinds).as_pointer())
        given = cgutils.unpack_tuple(builder, values[2], len(kinds))
        status, result = convention.call_function(builder, function, returns, kinds, given)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    return returns(numba.intp, like, arguments), generate
