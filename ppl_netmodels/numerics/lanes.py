"""Eight numbers as one value in a Numba kernel, which the processor adds or multiplies at once.

Plain Numba takes 3 times as long for a sum over each node's neighbours, and 3 to 4.5 times for a softmax of each row.
`Lanes` has +, − and ·, with another or with a number. The arrays here are contiguous with a last axis of `WIDTH`,
and a `row` counts through the other axes.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .sequential import part

WIDTH = 8
#: How many links ahead to `prefetch`, for a row to arrive from memory in time.
AHEAD = 48
_LINE, _INDEX, _VECTOR = 64, ir.IntType(32), ir.VectorType(ir.DoubleType(), WIDTH)
_FUSED = ("contract",)
#: In a kernel, eight doubles; and in this module, Numba's and LLVM's untyped objects.
Lanes = Any


def zeros(shape: tuple[int, ...], dtype: type) -> np.ndarray:
    """So many rows, none of which lies across two of the cache's lines."""
    size = int(np.prod(shape)) * WIDTH * np.dtype(dtype).itemsize
    room = np.zeros(size + _LINE, np.uint8)
    return room[-room.ctypes.data % _LINE :][:size].view(dtype).reshape(*shape, WIDTH)


def widened(values: np.ndarray, dtype: type = float) -> np.ndarray:
    """A copy with the last axis filled up with zeros."""
    rows = zeros(values.shape[:-1], dtype)
    rows[..., : values.shape[-1]] = values
    return rows


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _inlined(result: types.Type) -> Callable[[Callable[..., Lanes]], Callable[..., Lanes]]:
    """Makes `emit(builder, *values)` a function of kernels. It gets arrays as `_Memory`, and integers as 64 bits."""

    def decorate(emit: Callable[..., Lanes]) -> Callable[..., Lanes]:
        def generate(context: Lanes, builder: Lanes, signature: Lanes, given: Lanes) -> Lanes:
            each = zip(signature.args[0], cgutils.unpack_tuple(builder, given[0]), strict=True)
            value = emit(builder, *(_lowered(context, builder, kind, one) for kind, one in each))
            return context.get_dummy_value() if result is types.none else value

        def typed(typing: Lanes, *kinds: types.Type) -> Lanes:
            return result(types.StarArgTuple.from_types(kinds)), generate

        typed.__name__, typed.__doc__ = emit.__name__, emit.__doc__
        return intrinsic(typed)

    return decorate


def _lowered(context: Lanes, builder: Lanes, kind: types.Type, value: Lanes) -> Lanes:
    if isinstance(kind, types.Array):
        data = context.make_array(kind)(context, builder, value).data
        return _Memory(builder, data, context.get_data_type(kind.dtype))
    return context.cast(builder, value, kind, types.int64) if isinstance(kind, types.Integer) else value


class _Memory:
    """An array of doubles, floats or signed integers."""

    def __init__(self, builder: Lanes, data: Lanes, element: Lanes) -> None:
        self.builder, self.data, self.row = builder, data, ir.VectorType(element, WIDTH)
        self.whole = isinstance(element, ir.IntType)

    def address(self, row: Lanes, offset: int = 0) -> Lanes:
        builder = self.builder
        first = builder.mul(builder.add(row, row.type(offset)), row.type(WIDTH))
        return builder.bitcast(builder.gep(self.data, [first]), self.row.as_pointer())

    def read(self, row: Lanes, offset: int = 0) -> Lanes:
        value = self.builder.load(self.address(row, offset), align=1)
        widen = self.builder.sitofp if self.whole else self.builder.fpext
        return value if self.row == _VECTOR else widen(value, _VECTOR)

    def write(self, value: Lanes, row: Lanes, offset: int = 0) -> None:
        narrow = self.builder.fptosi if self.whole else self.builder.fptrunc
        value = value if self.row == _VECTOR else narrow(value, self.row)
        self.builder.store(value, self.address(row, offset), align=1)


def _shuffled(builder: Lanes, value: Lanes, places: list[int]) -> Lanes:
    return builder.shuffle_vector(value, value, ir.Constant(ir.VectorType(_INDEX, WIDTH), places))


def _spread(builder: Lanes, value: Lanes) -> Lanes:
    if value.type == _VECTOR:
        return value
    return _shuffled(builder, builder.insert_element(_VECTOR(None), value, _INDEX(0)), [0] * WIDTH)


def _larger(builder: Lanes, first: Lanes, second: Lanes) -> Lanes:
    return builder.select(builder.fcmp_ordered(">", first, second), first, second)


def _folded(builder: Lanes, value: Lanes, combine: Callable[[Lanes, Lanes], Lanes]) -> Lanes:
    for step in (4, 2, 1):
        value = combine(value, _shuffled(builder, value, [place ^ step for place in range(WIDTH)]))
    return builder.extract_element(value, _INDEX(0))


def _arithmetic(function: Callable[..., Lanes], instruction: str) -> None:
    @type_callable(function)
    def typed(context: Lanes) -> Callable[..., Lanes]:
        return lambda first, second: _LANES if first == _LANES and second in (_LANES, types.float64) else None

    @lower_builtin(function, _LanesType, _LanesType)
    @lower_builtin(function, _LanesType, types.float64)
    def generate(context: Lanes, builder: Lanes, signature: Lanes, given: Lanes) -> Lanes:
        return getattr(builder, instruction)(given[0], _spread(builder, given[1]), flags=_FUSED)


for _name in ("add", "sub", "mul"):
    _arithmetic(getattr(operator, _name), f"f{_name}")
    _arithmetic(getattr(operator, f"i{_name}"), f"f{_name}")


@_inlined(_LANES)
def full(builder: Lanes, number: Lanes) -> Lanes:
    return _spread(builder, number)


@_inlined(_LANES)
def load(builder: Lanes, array: _Memory, row: Lanes) -> Lanes:
    return array.read(row)


@_inlined(types.none)
def store(builder: Lanes, array: _Memory, row: Lanes, value: Lanes) -> None:
    """Into integers, it rounds towards 0."""
    array.write(value, row)


@_inlined(types.none)
def add(builder: Lanes, array: _Memory, row: Lanes, value: Lanes) -> None:
    array.write(builder.fadd(array.read(row), value), row)


@_inlined(types.none)
def prefetch(builder: Lanes, array: _Memory, row: Lanes) -> None:
    """Asks for a row that will soon be read. The processor can wait for many at once."""
    address = builder.bitcast(array.address(row), cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [address.type, _INDEX, _INDEX, _INDEX])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [address, _INDEX(0), _INDEX(2), _INDEX(1)])


@_inlined(_LANES)
def times(builder: Lanes, value: Lanes, matrices: _Memory, index: Lanes) -> Lanes:
    """value @ matrices[index]."""
    first = builder.mul(index, index.type(WIDTH))
    terms = [
        builder.fmul(_shuffled(builder, value, [k] * WIDTH), matrices.read(first, k), flags=_FUSED)
        for k in range(WIDTH)
    ]
    while len(terms) > 1:
        terms = [builder.fadd(*two, flags=_FUSED) for two in zip(terms[::2], terms[1::2], strict=True)]
    return terms[0]


@_inlined(types.none)
def add_outer(builder: Lanes, matrices: _Memory, index: Lanes, left: Lanes, right: Lanes) -> None:
    """matrices[index] += left ⊗ right."""
    first = builder.mul(index, index.type(WIDTH))
    for k in range(WIDTH):
        term = builder.fmul(_shuffled(builder, left, [k] * WIDTH), right, flags=_FUSED)
        matrices.write(builder.fadd(matrices.read(first, k), term, flags=_FUSED), first, k)


@_inlined(_LANES)
def at_least(builder: Lanes, value: Lanes, number: Lanes) -> Lanes:
    """NaN stays NaN."""
    return _larger(builder, _spread(builder, number), value)


@_inlined(_LANES)
def reciprocal(builder: Lanes, value: Lanes) -> Lanes:
    return builder.fdiv(_VECTOR([1.0] * WIDTH), value)


@_inlined(types.float64)
def total(builder: Lanes, value: Lanes) -> Lanes:
    return _folded(builder, value, builder.fadd)


@_inlined(types.float64)
def largest(builder: Lanes, value: Lanes) -> Lanes:
    return _folded(builder, value, lambda first, second: _larger(builder, first, second))


@_inlined(_LANES)
def log(builder: Lanes, value: Lanes) -> Lanes:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.log.v{WIDTH}f64"), [value]
    )


@part
def exp(value: Lanes) -> Lanes:
    """From −40 to 0, with an error under 10⁻¹²: Taylor's series at value / 256, squared eight times."""
    x = value * (1 / 256)
    square = x * x
    power = x + 1.0 + square * (x * (1 / 6) + 0.5) + square * square * (x * (1 / 120) + 1 / 24)
    for _ in range(8):
        power *= power
    return power
