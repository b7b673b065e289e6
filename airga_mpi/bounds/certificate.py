"""The small data from which the error bound is evaluated. formula.py says what is made of it.

Ports are numbered inputs first, then outputs, then joints. S = Σ w_k·A_k = K + μM gives the norm ‖r‖² = rᴴS⁻¹r.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any, NamedTuple, Self

import numpy as np

from ..laws import Laws
from ..reduced_model.dense import HELD, free_motions, natural_modes, poles
from ..reduced_model.form import Form
from ..reduced_model.sampling import Band
from .lift import Lift
from .low_modes import LowModes

LEAST_REMAINDER = 1e-6  # of fᵀS⁻¹f, in the squared residual of a port that the basis was not built for
BELOW_FIRST_MODE = 100  # a band from 0 Hz is certified from the first elastic frequency over this


class ResidualRows(NamedTuple):
    """The residuals' factor, less its rows of one entry. After direct solves, all but a block's width are such rows."""

    of_ports: np.ndarray
    of_modes: np.ndarray
    port_squares: np.ndarray  # the sums of the squares in those rows, for each column
    mode_squares: np.ndarray


class LowPart(NamedTuple):
    """A residual's part in the lowest modes is at most of_ports[port] + of_modes·|dy|. diagonal.py weights them."""

    of_ports: np.ndarray  # [port]
    of_modes: np.ndarray  # [mode]


@dataclass(frozen=True)
class ResidualNorms:
    """‖r‖ ≤ ‖of_ports[:, port] − of_modes·dy‖ + port_remainder[port] + mode_remainder·|dy|.

    With y the port's solution and d_k = c_k − w_k·c_0, dy holds the vectors d_k·y of all terms but the first.
    """

    of_ports: np.ndarray  # [row, port]
    of_modes: np.ndarray  # [row, entry of dy]
    port_remainder: np.ndarray  # [port]: rounding; and all of the residual, if the basis was not built for the port
    mode_remainder: np.ndarray  # [entry of dy]: rounding
    low_part: LowPart | None = None  # only with very many ports that the basis was not built for

    @cached_property
    def mode_sizes(self) -> np.ndarray:
        """At most the norm of each of their residuals."""
        return np.asarray(np.linalg.norm(self.of_modes, axis=0) + self.mode_remainder)

    @cached_property
    def rows(self) -> ResidualRows:
        ports, modes = self.of_ports, self.of_modes
        in_modes = np.count_nonzero(modes, axis=1)
        full = (in_modes > 1) | ((in_modes == 1) & ports.any(axis=1))
        return ResidualRows(ports[full], modes[full], (ports[~full] ** 2).sum(axis=0), (modes[~full] ** 2).sum(axis=0))


@dataclass(frozen=True)
class Rounding:
    """How far the small model may be from the exact projection."""

    modes: np.ndarray  # e[term, mode]: a term's entry (k, l) is off by at most e[k]·e[l]
    loads: np.ndarray  # [port]: at most the error of any entry of its column
    entries: np.ndarray | None = None  # [term, mode, mode]: each entry's own error, which is far sharper than `modes`
    eigensolver: float = 0.0  # the norm of a further error in K and in μM, which the first release's files allow for

    @cached_property
    def norms(self) -> np.ndarray:
        """At most the 2-norm of each term's error."""
        return np.asarray(
            (self.modes**2).sum(axis=1) if self.entries is None else np.linalg.norm(self.entries, axis=(1, 2))
        )

    def forces(self, coefficients: np.ndarray, size: np.ndarray) -> np.ndarray:
        """At most what the entries' errors add to Â·y, where `size` is |y| as [frequency, load, mode]."""
        if self.entries is None:
            forces = [(size @ e)[:, :, None] * e for e in self.modes]
        else:
            forces = [np.tensordot(size, E, axes=1) for E in self.entries]
        return np.asarray(reduce(np.add, (abs(c)[:, None, None] * each for c, each in zip(coefficients, forces))))


@dataclass(frozen=True)
class BoundData:
    """The model on the whole basis, and what is known of its errors. It is either a Certificate or an Outline."""

    form: Form  # with shapes Z such that ZᵀSZ = I
    shift: float  # μ
    residuals: ResidualNorms
    rounding: Rounding
    low_modes: LowModes
    compliance: np.ndarray  # [port]: at most fᵀS⁻¹f, for its vector f
    lift: Lift | None = field(default=None, kw_only=True)  # for the Schur bound

    @property
    def laws(self) -> Laws:
        return self.form.laws

    @property
    def targeted(self) -> np.ndarray:
        """The ports whose residuals the basis was built to make small."""
        return self.residuals.port_remainder**2 < LEAST_REMAINDER * self.compliance

    @property
    def known_rigid_count(self) -> int:
        """Of the closed model, in which springs may hold the rigid modes."""
        return free_motions(self.form, self.low_modes.known_rigid)

    @property
    def near_zero_count(self) -> int:
        return free_motions(self.form, self.low_modes.mask) - self.known_rigid_count

    def under(self, laws: Laws) -> Self:
        """The same basis and residuals under other laws, for which the bound holds too."""
        other = replace(self, form=self.form.under(laws))
        vars(other)["cuts"] = self.cuts
        return other

    @cached_property
    def cuts(self) -> dict[Any, Any]:
        """What cut.py has last worked out. Other laws share it, since little of them matters there."""
        return {}

    @property
    def _first_open_hz(self) -> float:
        form = self.form
        elastic = ~self.low_modes.mask & (form.mass > 0)
        return float(np.sqrt(form.stiffness[elastic] / form.mass[elastic]).min(initial=np.inf) / (2 * np.pi))

    @property
    def unsettled(self) -> int:
        """How many modes of a first-order model never settle: those near zero that no further term or part holds."""
        form, laws, low, at_rest = self.form, self.laws, self.low_modes.mask, np.zeros(1)
        if not low.any():
            return 0
        J, beyond_S = form.ports[low, form.B.shape[1] + len(form.C) :], laws.shares_of_S(1) == 0
        holding = np.tensordot(laws.coefficients(at_rest)[:, 0] * beyond_S, form.matrices[:, low][:, :, low], axes=1)
        return int(low.sum() - np.linalg.matrix_rank(holding + J @ laws.impedance_matrices(at_rest)[0] @ J.T, tol=HELD))

    def slowest_rate(self, top_hz: float) -> float:
        """In 1/s, of the others. Without any, that of the band's top."""
        rates = np.sort(abs(poles(self.form)))[self.unsettled :]
        return float(rates[0]) if len(rates) else 2 * np.pi * top_hz

    def covered(self, band: Band) -> Band:
        """The band that is bounded. Only a first-order model that settles has a bound at 0 Hz."""
        return band if self.laws.is_first_order and not self.unsettled else self.reach(band)

    def reach(self, band: Band) -> Band:
        """The band that is sampled by equal factors. Beneath it a response is all but static."""
        if band[0] > 0:
            return band
        if self.laws.is_first_order:
            return min(self.slowest_rate(band[1]) / (2 * np.pi), band[1]) / BELOW_FIRST_MODE, band[1]
        first = self._first_open_hz
        if self.laws.parts and not self.laws.is_general:
            squares = np.sort(natural_modes(self.form, self.shift)[0].eigenvalues)[
                free_motions(self.form, self.low_modes.mask) :
            ]
            first = np.sqrt(squares[squares > 0].min(initial=np.inf)) / (2 * np.pi)
        return float(min(first, band[1])) / BELOW_FIRST_MODE, band[1]

    def with_residuals(self, **changes: Any) -> Self:
        return replace(self, residuals=replace(self.residuals, **changes))

    def with_entry_errors(self, entries: np.ndarray | None) -> Self:
        return replace(self, rounding=replace(self.rounding, entries=entries))

    def ports_of(self, outputs: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """The numbers of these, and of all the joints."""
        m, q = self.form.B.shape[1], len(self.form.C)
        return np.concatenate([inputs, m + outputs, np.arange(m + q, len(self.compliance))])

    def channels(self, outputs: np.ndarray, inputs: np.ndarray) -> Self:
        ports, residuals = self.ports_of(outputs, inputs), self.residuals
        return replace(
            self,
            form=self.form.channels(outputs, inputs),
            rounding=replace(self.rounding, loads=self.rounding.loads[ports]),
            compliance=self.compliance[ports],
        ).with_residuals(
            of_ports=residuals.of_ports[:, ports],
            port_remainder=residuals.port_remainder[ports],
            low_part=(low := residuals.low_part) and low._replace(of_ports=low.of_ports[ports]),
        )


@dataclass(frozen=True)
class Certificate(BoundData):
    """Its residuals and its rounding were measured at full size. Only this is saved, or gives an ErrorBound."""

    # [term, mode, mode]: about the most that the rounding of K's stored digits has changed. It is not in the bound.
    digit_noise: np.ndarray | None = None


class Outline(BoundData):
    """From the basis's small matrices alone. It steers the basis's growth, and proves nothing."""
