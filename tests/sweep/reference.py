"""The true response of A(s) = Σ c_k(s)·A_k, for the float64 matrices exactly as given. It uses nothing of airga_mpi.

A(s) is formed and solved with about 32 digits, of which the response loses as many as A's condition number has.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .double_double import PARTS, DoubleDouble, laplace_variable
from .elimination import LANES, SLOT, eliminate


class Response(NamedTuple):
    H: DoubleDouble  # [frequency, output, input]
    of_outputs: DoubleDouble  # each port's own driving-point response, as [frequency, port]
    of_inputs: DoubleDouble


def rayleigh_terms(M, K, alpha, beta):
    return [(M, lambda s: s * (s + alpha)), (K, lambda s: 1 + beta * s)]


def narrow_order(pattern):
    """The rows as given or by reverse Cuthill-McKee, whichever has the narrower band, and that band's width."""
    entries = pattern.tocoo()

    def width(order):
        place = np.argsort(order)
        return int(abs(place[entries.row] - place[entries.col]).max()) + 1

    order = min(np.arange(pattern.shape[0]), reverse_cuthill_mckee(pattern, symmetric_mode=True), key=width)
    return order, width(order)


class Reference:
    """Each term is a real symmetric sparse matrix and its coefficient c(s).

    A coefficient gets s = 2πi·f as a DoubleDouble. It returns one too, or ordinary complex numbers, which are taken
    as exact. `backwards` eliminates from the other end, so with other rounding errors.
    """

    def __init__(self, terms, B, C, *, backwards=False):
        matrices = [sp.csr_array(matrix) for matrix, _ in terms]
        if any((matrix != matrix.T).nnz for matrix in matrices):
            raise ValueError("The reference needs exactly symmetric matrices.")
        self.coefficients = [coefficient for _, coefficient in terms]
        order, width = narrow_order(sum(map(abs, matrices)))
        if backwards:
            order = order[::-1]
        self.bands = np.zeros((len(order), width, len(terms)))
        for term, matrix in enumerate(matrices):
            upper = sp.triu(matrix[order][:, order], format="coo")
            upper.eliminate_zeros()
            self.bands[upper.row, upper.col - upper.row, term] = upper.data
        self.F = np.ascontiguousarray(np.hstack([C.T, B])[order], float)
        self.outputs, self.inputs = len(C), B.shape[1]
        ports = range(self.outputs + self.inputs)
        channels = [(i, j) for i in ports[: self.outputs] for j in ports[self.outputs :]]
        self.pairs = np.array(channels + [(i, i) for i in ports])

    def response(self, f_hz):
        count = len(f_hz)
        s = laplace_variable(np.pad(np.asarray(f_hz, float), (0, -count % LANES), mode="edge"))
        values = np.array([np.broadcast_to(DoubleDouble.of(c(s)).parts, s.parts.shape) for c in self.coefficients])
        batches = []
        for first in range(0, count, LANES):
            slots = np.ascontiguousarray(values[:, first : first + LANES].transpose(0, 2, 1)).reshape(-1, SLOT)
            solved = eliminate(self.bands, slots, self.F, self.pairs)
            batches.append(solved.reshape(-1, PARTS, LANES).transpose(2, 0, 1))
        H, of_outputs, of_inputs = np.split(
            np.concatenate(batches)[:count], np.cumsum([self.outputs * self.inputs, self.outputs]), axis=1
        )
        H = H.reshape(count, self.outputs, self.inputs, PARTS)
        return Response(DoubleDouble(H), DoubleDouble(of_outputs), DoubleDouble(of_inputs))
