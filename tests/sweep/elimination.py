"""A compiled LDLᵀ elimination of a complex symmetric band matrix, in double-double arithmetic.

With Y = L⁻¹F, the ports' responses are FᵀA⁻¹F = YᵀD⁻¹Y. So there is no back substitution, L is not kept, and only
the rows within a bandwidth of the pivot are in memory. There is no pivoting either: damping keeps each pivot away
from zero, so that entries grow by no more than about Q.
"""

import numba
import numpy as np

from .double_double import PARTS, add, compiled, multiply, negative_reciprocal, real_product

LANES = 32  # frequencies that are eliminated side by side, which lets the compiler use vector instructions
SLOT = PARTS * LANES  # the floats of one entry: each part in turn, for all lanes


@compiled
def read(slots, i, lane):
    return (slots[i, lane], slots[i, LANES + lane]), (slots[i, 2 * LANES + lane], slots[i, 3 * LANES + lane])


@compiled
def write(slots, i, lane, value):
    slots[i, lane], slots[i, LANES + lane] = value[0]
    slots[i, 2 * LANES + lane], slots[i, 3 * LANES + lane] = value[1]


@compiled
def add_product(target, i, left, j, right, k):
    """target[i] += left[j]·right[k]"""
    for lane in range(LANES):
        write(target, i, lane, add(read(target, i, lane), multiply(read(left, j, lane), read(right, k, lane))))


@compiled
def add_multiple(target, i, source, j, factor):
    """target[i] += source[j]·factor, for an ordinary real factor."""
    for lane in range(LANES):
        real, imaginary = read(source, j, lane)
        term = real_product(real, (factor, 0.0)), real_product(imaginary, (factor, 0.0))
        write(target, i, lane, add(read(target, i, lane), term))


@numba.njit(error_model="numpy")
def eliminate(bands, coefficients, F, pairs):
    """F[:, i]ᵀ·A⁻¹·F[:, j] for each pair (i, j), as [pair, SLOT].

    A[row, row + offset] is the sum over the terms of bands[row, offset, term]·coefficients[term].
    """
    n, width, terms = bands.shape
    ports = F.shape[1]
    columns = width + ports  # a row of A from its diagonal on, then that row of F
    window = np.zeros((width * columns, SLOT))  # the updates of the next rows, in a ring
    row, ratios = np.zeros((columns, SLOT)), np.zeros((columns, SLOT))
    inverse, responses = np.zeros((1, SLOT)), np.zeros((len(pairs), SLOT))
    filled = np.zeros(columns, np.bool_)  # to skip the zeros within the band, and the ports not yet reached

    for pivot in range(n):
        start = pivot % width * columns
        for column in range(columns):
            for i in range(SLOT):
                row[column, i], window[start + column, i] = window[start + column, i], 0.0
        for offset in range(width):
            for term in range(terms):
                if bands[pivot, offset, term]:
                    add_multiple(row, offset, coefficients, term, bands[pivot, offset, term])
        for port in range(ports):
            for lane in range(LANES):
                write(row, width + port, lane, add(read(row, width + port, lane), ((F[pivot, port], 0.0), (0.0, 0.0))))

        for lane in range(LANES):
            write(inverse, 0, lane, negative_reciprocal(read(row, 0, lane)))
        for column in range(1, columns):
            nonzero = False
            for lane in range(LANES):
                entry = read(row, column, lane)
                nonzero |= (entry[0][0] != 0) | (entry[1][0] != 0)
                write(ratios, column, lane, multiply(entry, read(inverse, 0, lane)))
            filled[column] = nonzero

        for offset in range(1, width):
            if filled[offset]:
                start = (pivot + offset) % width * columns
                for column in range(offset, columns):
                    if filled[column]:
                        place = column - offset if column < width else column
                        add_product(window, start + place, ratios, offset, row, column)
        for pair in range(len(pairs)):
            i, j = width + pairs[pair, 0], width + pairs[pair, 1]
            if filled[i] and filled[j]:
                add_product(responses, pair, ratios, i, row, j)
    return -responses  # the ratios are negative ones
