"""The resultant in two variables modulo a prime of 62 bits, by evaluation and interpolation.

The compiled arithmetic is that of Montgomery 1985. From degree 8 on, FLINT's resultants take at least five
times as long.
"""

from typing import Any

import flint
import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from nagpde.algebra.budget import checkpoint
from nagpde.compiling import compiled

PRODUCTS = 10**8  # between two looks at the clock
_inner = compiled(no_cpython_wrapper=True, _nrt=False)
_outer = compiled(_nrt=False)

Field = tuple[int, int, int]  # p, -1/p modulo 2^64, and 2^64 modulo p, which stands for 1


def resultant(first: np.ndarray, second: np.ndarray, degree: int, prime: int) -> Any:
    """Monic or zero, of at most that degree. Rows are powers of the variable that goes.

    The first polynomial's leading coefficient must be a constant. The arithmetic is Montgomery's, and the
    powers of 2^64 that it leaves only scale the result.
    """
    field = prime, (2**63 - pow(prime, -1, 2**64)) % 2**64 - 2**63, 2**64 % prime
    first, second = (np.ascontiguousarray(table.T, np.int64) for table in (first, second))
    values, coefficients = np.zeros((2, degree + 1), np.int64)
    a, b = np.zeros((2, max(first.shape[1], second.shape[1])), np.int64)
    step = 1 + PRODUCTS // (first.size + second.size + len(a) ** 2)
    for start in range(0, degree + 1, step):
        checkpoint(f"a resultant of degree {degree:,}")
        _values(first, second, start * field[2] % prime, values[start : start + step], a, b, field)
    _interpolate(values, coefficients, degree * field[2] % prime, field)
    poly = flint.nmod_poly(coefficients.tolist(), prime)
    return poly * poly.leading_coefficient() ** -1 if poly else poly


@intrinsic
def _reduced(_: Any, *arguments: Any) -> Any:
    """(a b + c d) / 2^64 modulo p, below 2 p, from a, b, c, d, p and -1/p."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word, wide = ir.IntType(64), ir.IntType(128)
        *numbers, inverse = (builder.extract_value(values[0], k) for k in range(6))
        a, b, c, d, prime = (builder.zext(number, wide) for number in numbers)
        total = builder.add(builder.mul(a, b), builder.mul(c, d))
        multiple = builder.zext(builder.mul(builder.trunc(total, word), inverse), wide)
        return builder.trunc(builder.lshr(builder.add(total, builder.mul(multiple, prime)), wide(64)), word)

    return numba.int64(numba.types.StarArgTuple.from_types([numba.int64] * 6)), generate


@_inner
def _sum(a: int, b: int, c: int, d: int, field: Field) -> int:
    value = _reduced(a, b, c, d, field[0], field[1]) - field[0]
    return value + (field[0] & (value >> 63))


@_inner
def _times_power(factor: int, base: int, exponent: int, field: Field) -> int:
    zero = factor - factor
    while exponent:
        if exponent & 1:
            factor = _sum(factor, base, zero, zero, field)
        base, exponent = _sum(base, base, zero, zero, field), exponent >> 1
    return factor


@_inner
def _evaluate(table: np.ndarray, x: int, out: np.ndarray, field: Field) -> int:
    """Returns the formal degree."""
    size, height = table.shape[1], 0
    for i in range(size):
        out[i] = 0
    for j in range(len(table) - 1, -1, -1):
        row, top = table[j], size
        while top > height and not row[top - 1]:
            top -= 1
        height = top
        for i in range(height):
            out[i] = _sum(out[i], x, row[i], field[2], field)
    return size - 1


@_outer
def _values(
    first: np.ndarray, second: np.ndarray, x: int, out: np.ndarray, a: np.ndarray, b: np.ndarray, field: Field
) -> None:
    """At x, x + 1, ..., by Euclid's algorithm with one division at its end."""
    prime, _, one = field
    for k in range(len(out)):
        n, m = _evaluate(first, x, b, field), _evaluate(second, x, a, field)
        x, above, below = (x + one) % prime, one, one
        while n > 0 and m >= 0:
            lead, exponent = b[n], 0
            while m >= 0 and (m >= n or not a[m]):
                if a[m]:
                    top, shift = prime - a[m], m - n
                    for i in range(shift):
                        a[i] = _sum(a[i], lead, top - top, top, field)
                    for i in range(n):
                        j = np.uint64(i + shift)
                        a[j] = _sum(a[j], lead, b[i], top, field)
                    exponent += n
                m, exponent = m - 1, exponent - 1
            above = _times_power(above, lead, max(-exponent, 0), field)
            below = _times_power(below, lead, max(exponent, 0), field)
            if m * n & 1:
                above = prime - above
            a, b, m, n = b, a, n, m
        out[k] = 0 if n else _times_power(_times_power(above, b[0], m, field), below, prime - 2, field)


@_outer
def _interpolate(values: np.ndarray, out: np.ndarray, node: int, field: Field) -> None:
    """By Newton's differences at 0, 1, ..., node, up to a factor."""
    prime, _, one = field
    count, factor = len(values), one
    for k in range(1, count):
        last = values[k - 1]
        for i in range(k, count):
            step, last = values[np.uint64(i)] - last, values[np.uint64(i)]
            values[np.uint64(i)] = step + (prime & (step >> 63))
    for k in range(count - 1, -1, -1):
        lower, weight = values[k], factor
        for i in range(count - k):
            lower, out[i] = out[i], _sum(lower, weight, out[i], prime - node, field)
            weight = one
        factor, node = _sum(factor, node, one - one, one, field), (node + prime - one) % prime
