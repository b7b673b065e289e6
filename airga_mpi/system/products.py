"""A system's products with K and M, as exact as the caller needs them. K is the repaired one."""

import numpy as np

from ..distributed.ranks import crashing
from ..distributed.split import Product, SplitMatrix
from ..distributed.tall import column_norms, multiply
from .system import System

# K·x cancels badly for a smooth x, so K needs two slices. M·x seldom cancels.
K_SLICES, M_SLICES = 2, 1


class Products:
    """Cuts K and M into slices when they are first needed, and owns those until `destroy`.

    Collective, as are all its methods.

    Attributes:
        exact: whether `times_K` is almost exact, as an ill-conditioned model needs it to be.
    """

    def __init__(self, system: System) -> None:
        self.system, self.comm = system, system.comm
        self.exact = False
        self._split: dict[str, SplitMatrix] = {}

    def destroy(self) -> None:
        while self._split and not crashing(self.comm):
            self._split.popitem()[1].destroy()

    def split(self, name: str) -> SplitMatrix:
        """The slices of "K" or "M". A matrix is cut only once a product asks for it."""
        if name not in self._split:
            slices = K_SLICES if name == "K" else M_SLICES
            self._split[name] = SplitMatrix(self.comm, self.system.matrices[name], slices)
        return self._split[name]

    def bounded(self, name: str, X: np.ndarray, slices: int) -> Product:
        """KX or MX, with a bound on its error."""
        split, repair = self.split(name), self.system.rigid_repair
        value, error = split.multiply(X, slices)
        if name == "K" and repair:
            value += repair.change(X)
            error += repair.rounding(split.weights) * column_norms(self.comm, X * split.weights)
        return Product(value, error)

    def times_K(self, X: np.ndarray) -> np.ndarray:
        value = self.split("K").multiply(X, K_SLICES).value if self.exact else multiply(self.system.K, X)
        if repair := self.system.rigid_repair:
            value += repair.change(X)
        return value

    def times_shifted(self, X: np.ndarray, shift: float) -> np.ndarray:
        """(K + shift·M)·X, which the assembled sum gives only to its own rounding."""
        return self.times_K(X) + shift * multiply(self.system.M, X)
