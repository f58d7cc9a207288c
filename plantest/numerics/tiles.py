"""Products and transposes of small or sparse matrices, in tiles that fit the processor's vector registers.

BLAS copies both factors before it starts, and multiplies every zero. A plant's matrices are small, and mostly zeros.
"""

from functools import reduce
from itertools import product
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from plantest.arrays import Array
from plantest.numerics.jit import borrowing_views, kernel

SIDE = 4  # the numbers in a vector, and the rows in a tile
DEEPEST = 1024  # columns of a left factor
# Parts of a product: all of it; from its diagonal up; and in each row as far as a is filled there or above.
WHOLE, UPPER_HALF, REACHED = range(3)
_NUMBER, _INDEX = ir.DoubleType(), cgutils.intp_t
_VECTOR = ir.VectorType(_NUMBER, SIDE)


class _Matrix:
    """Writes the instructions that read and write one matrix."""

    def __init__(self, context: Any, builder: ir.IRBuilder, kind: Any, value: Any) -> None:
        array = context.make_array(kind)(context, builder, value)
        self._builder, self._start = builder, builder.bitcast(array.data, cgutils.voidptr_t)
        self.shape, self._strides = (cgutils.unpack_tuple(builder, t) for t in (array.shape, array.strides))

    def _place(self, row: Any, column: Any, kind: ir.Type) -> Any:
        b = self._builder
        start = b.gep(self._start, [b.mul(row, self._strides[0])])
        return b.bitcast(b.gep(start, [b.mul(column, _INDEX(8))]), kind.as_pointer())

    def load(self, row: Any, column: Any, kind: ir.Type = _VECTOR) -> Any:
        return self._builder.load(self._place(row, column, kind), align=8)

    def store(self, row: Any, column: Any, vector: Any) -> None:
        self._builder.store(vector, self._place(row, column, _VECTOR), align=8)


def _shuffled(builder: ir.IRBuilder, first: Any, second: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), SIDE)(lanes))


def _repeated(builder: ir.IRBuilder, number: Any) -> Any:
    vector = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
    return _shuffled(builder, vector, vector, [0] * SIDE)


def _places(builder: ir.IRBuilder, first: Any, count: int, size: int, edge: Any) -> list[Any]:
    """Where a tile's rows or vectors start. One that would pass the edge is moved back, and repeats some work."""
    last = builder.sub(edge, _INDEX(size))
    wanted = (builder.add(first, _INDEX(k * size)) for k in range(count))
    return [builder.select(builder.icmp_signed("<", at, last), at, last) for at in wanted]


def _tile_of(vectors: int) -> Any:
    """c = base + factor a b in one tile from (top, left), over the `count` columns of a that are `listed`."""

    def tile(typing: Any, matrices: Any, factor: Any, top: Any, left: Any, listed: Any, count: Any) -> Any:
        def generate(context: Any, builder: ir.IRBuilder, _: Any, given: Any) -> Any:
            arrays = cgutils.unpack_tuple(builder, given[0])
            c, base, a, b = (_Matrix(context, builder, *pair) for pair in zip(matrices, arrays, strict=True))
            kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
            multiply_add = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{SIDE}f64")
            rows = _places(builder, given[2], SIDE, 1, c.shape[0])
            columns = _places(builder, given[3], vectors, SIDE, c.shape[1])
            cells = list(product(range(SIDE), range(vectors)))
            sums = {cell: cgutils.alloca_once_value(builder, _VECTOR(None)) for cell in cells}
            with cgutils.for_range(builder, given[5]) as loop:
                k = builder.load(builder.gep(given[4], [loop.index]))
                right = [b.load(k, column) for column in columns]
                for i, row in enumerate(rows):
                    # Left to itself the compiler loads all four weights first, and runs out of registers.
                    builder.fence("seq_cst", "singlethread")
                    weight = _repeated(builder, a.load(row, k, _NUMBER))
                    for j in range(vectors):
                        total = builder.call(multiply_add, [weight, right[j], builder.load(sums[i, j])])
                        builder.store(total, sums[i, j])
            for total in sums.values():
                builder.store(builder.fmul(builder.load(total), _repeated(builder, given[1])), total)
            with builder.if_then(builder.icmp_signed(">", base.shape[0], _INDEX(0))):
                for (i, j), total in sums.items():
                    builder.store(builder.fadd(builder.load(total), base.load(rows[i], columns[j])), total)
            for (i, j), total in sums.items():
                c.store(rows[i], columns[j], builder.load(total))

        return types.void(matrices, types.float64, types.intp, types.intp, listed, types.intp), generate

    return intrinsic(tile)


_narrow_tile, _wide_tile = _tile_of(2), _tile_of(3)


@intrinsic
def _list_on_stack(typing: Any) -> Any:
    def generate(context: Any, builder: ir.IRBuilder, *_: Any) -> Any:
        with builder.goto_entry_block():
            return builder.alloca(_INDEX, DEEPEST)

    return types.CPointer(types.intp)(), generate


@intrinsic
def _filled(typing: Any, matrix: Any, top: Any, left: Any) -> Any:
    """A bit for each column of the square tile at (top, left), set unless it holds only zeros."""

    def generate(context: Any, builder: ir.IRBuilder, _: Any, given: Any) -> Any:
        a = _Matrix(context, builder, matrix, given[0])
        rows = (a.load(row, given[2]) for row in _places(builder, given[1], SIDE, 1, a.shape[0]))
        filled = reduce(builder.or_, (builder.fcmp_unordered("!=", row, _VECTOR(None)) for row in rows))
        return builder.zext(builder.bitcast(filled, ir.IntType(SIDE)), _INDEX)

    return types.intp(matrix, types.intp, types.intp), generate


@intrinsic
def _counting(typing: Any, matrix: Any, sizes: Any, top: Any, left: Any) -> Any:
    """As `_filled`, with zero for an entry that, times its column's size, is no more than its row's least."""

    def generate(context: Any, builder: ir.IRBuilder, _: Any, given: Any) -> Any:
        a, of = _Matrix(context, builder, matrix, given[0]), _Matrix(context, builder, sizes, given[1])
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        absolute = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fabs.v{SIDE}f64")
        columns, masks = of.load(_INDEX(0), given[3]), []
        for row in _places(builder, given[2], SIDE, 1, a.shape[0]):
            size = builder.fmul(builder.call(absolute, [a.load(row, given[3])]), columns)
            masks.append(
                builder.fcmp_unordered(">", size, _repeated(builder, of.load(_INDEX(1), row, _NUMBER)))
            )
        return builder.zext(builder.bitcast(reduce(builder.or_, masks), ir.IntType(SIDE)), _INDEX)

    return types.intp(matrix, sizes, types.intp, types.intp), generate


@intrinsic
def _turn_tile(typing: Any, target: Any, source: Any, top: Any, left: Any) -> Any:
    """Write the transpose of the source's square tile at (top, left) into the target at (left, top)."""

    def generate(context: Any, builder: ir.IRBuilder, _: Any, given: Any) -> Any:
        to, of = _Matrix(context, builder, target, given[0]), _Matrix(context, builder, source, given[1])
        rows = [of.load(builder.add(given[2], _INDEX(i)), given[3]) for i in range(SIDE)]
        for j in range(SIDE):
            upper, lower = (
                _shuffled(builder, first, second, [j % 2 + lane for lane in (0, 4, 2, 6)])
                for first, second in (rows[:2], rows[2:])
            )
            column = _shuffled(builder, upper, lower, [j // 2 * 2 + lane for lane in (0, 1, 4, 5)])
            to.store(builder.add(given[3], _INDEX(j)), given[2], column)

    return types.void(target, source, types.intp, types.intp), generate


@borrowing_views
def _list_columns(a: Array, top: int, listed: Any) -> int:
    """List the columns of a that are not zero in a tile's rows, and give their number."""
    count, tiled = 0, a.shape[1] - a.shape[1] % SIDE
    for left in range(0, tiled, SIDE):
        filled: int = _filled(a, top, left)  # type: ignore[call-arg]
        if filled:
            for lane in range(SIDE):
                listed[count] = left + lane
                count += (filled >> lane) & 1
    for k in range(tiled, a.shape[1]):
        listed[count], size = k, 0.0
        for i in range(SIDE):
            size += abs(a[min(top + i, len(a) - 1), k])
        count += size != 0.0
    return count


@kernel
def columns_that_count(a: Array, sizes: Array) -> Array:
    """For each tile's rows, the columns in which `_counting` finds an entry; and in the last place, their number.

    `sizes` has a row for the columns' sizes, and one for the least that counts in each row.
    """
    height, width = a.shape
    lists, tiled = np.empty((-(-height // SIDE), width + 1)), width - width % SIDE
    for tile in range(len(lists)):
        count, top = 0, SIDE * tile
        for left in range(0, tiled, SIDE):
            counting: int = _counting(a, sizes, top, left)  # type: ignore[call-arg]
            for lane in range(SIDE if counting else 0):
                lists[tile, count] = left + lane
                count += (counting >> lane) & 1
        for k in range(tiled, width):
            lists[tile, count], faint = k, True
            for i in range(top, min(top + SIDE, height)):
                faint &= abs(a[i, k]) * sizes[0, k] <= sizes[1, i]
            count += not faint
        lists[tile, width] = count
    return lists


@borrowing_views
def multiply(c: Array, base: Array, a: Array, lists: Array, b: Array, factor: float, part: int) -> None:
    """c = base + factor a b. The base may be c itself, or have no rows.

    Only the `part` of c that is asked for is right. All are stored by rows, and a has at most `DEEPEST` columns.
    If `lists` has rows, they are the `columns_that_count` of a, and the others are left out.
    """
    height, width, depth = len(c), c.shape[1], len(b)
    if width < SIDE:
        for i in range(height):
            for j in range(width):
                total = 0.0
                for k in range(depth):
                    total += a[i, k] * b[k, j] if a[i, k] != 0.0 else 0.0
                c[i, j] = factor * total + (base[i, j] if len(base) else 0.0)
        return
    listed: Any = _list_on_stack()  # type: ignore[call-arg]
    right = 2 * SIDE if part == REACHED else width
    for top in range(0, height, SIDE):
        count = int(lists[top // SIDE, -1]) if len(lists) else _list_columns(a, top, listed)
        for k in range(count if len(lists) else 0):
            listed[k] = int(lists[top // SIDE, k])
        if count and listed[count - 1] >= right:
            right = listed[count - 1] + 1
        edge = width if right + 2 * SIDE > width else right + -right % SIDE
        left = max(min(top, width - 2 * SIDE), 0) if part == UPPER_HALF else 0
        while left < edge:
            # A last vector that is moved back must share its tile with the one that it overlaps.
            if edge - left <= 2 * SIDE or 3 * SIDE < edge - left <= 4 * SIDE:
                _narrow_tile((c, base, a, b), factor, top, left, listed, count)
                left += 2 * SIDE
            else:
                _wide_tile((c, base, a, b), factor, top, left, listed, count)
                left += 3 * SIDE


@borrowing_views
def transpose(target: Array, source: Array) -> None:
    """target = source', for two matrices that are stored by rows."""
    height, width = source.shape
    turn: Any = _turn_tile
    if height < SIDE or width < SIDE:
        for i in range(height):
            for j in range(width):
                target[j, i] = source[i, j]
        return
    for left in range(0, width, SIDE):
        for top in range(0, height, SIDE):
            turn(target, source, min(top, height - SIDE), min(left, width - SIDE))


@borrowing_views
def mirror(matrix: Array) -> None:
    """Copy the upper triangle onto the lower."""
    n = len(matrix)
    turn: Any = _turn_tile
    for first in range(0, n, SIDE):
        tiled = first if first + SIDE <= n else 0
        for top in range(0, tiled, SIDE):
            turn(matrix, matrix, top, first)
        for i in range(first, min(first + SIDE, n)):
            for j in range(tiled, i):
                matrix[i, j] = matrix[j, i]


@borrowing_views
def filled_share(a: Array, lists: Array) -> float:
    """Roughly the share of a's entries that `multiply` would work on."""
    listed: Any = _list_on_stack()  # type: ignore[call-arg]
    count = seen = 0
    for top in range(0, len(a), 4 * SIDE):
        count += int(lists[top // SIDE, -1]) if len(lists) else _list_columns(a, top, listed)
        seen += a.shape[1]
    return count / seen
