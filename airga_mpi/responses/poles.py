"""A response as a sum over its poles. It is good to about six digits: time_response.py is exact."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag

from ..reduced_model.model import ReducedModel
from ..reduced_model.modes import Modes, over_modes
from ..reduced_model.port_facts import Readout
from ..reduced_model.state_space import QUANTITIES, form_of, has_oscillators, of_displacements, oscillators
from .filters import Filter, low_pass
from .time_response import CHUNK, Load, pieces

PARTED = 1e-7  # of the slowest rate that matters: what parts the double pole of a rigid or critically damped mode
SMALL_STEP = 1e-3  # a pole times a step, under which a series takes the place of a difference


class Steps(NamedTuple):
    """Stretches of time over which the load is linear. Each array has a row for each."""

    t: np.ndarray  # at the start, as are the others
    length: np.ndarray
    z: np.ndarray
    forces: np.ndarray
    slopes: np.ndarray

    def chosen(self, rows: np.ndarray) -> "Steps":
        return Steps._make(values[rows] for values in self)


@dataclass(frozen=True)
class Poles:
    """y = Re(C·z) + Σ D[k]·(the k-th derivative of u), with z' = p·z + B·u for each pole p."""

    p: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray

    @classmethod
    def of(
        cls, model: ReducedModel, outputs: np.ndarray, inputs: np.ndarray, slowest: float, top_hz: float | None = None
    ) -> Self:
        """Of the displacements. `slowest` is a rate, in 1/s. `top_hz` is as in `of_displacements`."""
        form, plain = form_of(model).channels(outputs, inputs), np.eye(len(QUANTITIES), 1)[:, :, None]
        if isinstance(form, Modes) and has_oscillators(form):
            each = oscillators(form)
            p, V = np.linalg.eig(each.A - PARTED * slowest * np.diag([1.0, 2.0]))
            b, c = np.linalg.solve(V, each.b[..., None]).reshape(-1, 1), (each.c[:, None] @ V).ravel()
            B, C = b * np.repeat(form.B, 2, axis=0), c * np.repeat(form.C, 2, axis=1)
            return cls(p.ravel() + 0j, B, C, plain * ((form.C * each.d) @ form.B + form.direct))
        A, B, C, D = of_displacements(model, top_hz, (outputs, inputs))
        p, V = np.linalg.eig(A - PARTED * slowest * np.diag(np.linspace(1, 2, len(A))))
        return cls(p + 0j, np.linalg.solve(V, B[:, inputs]), C[outputs] @ V, plain * D[np.ix_(outputs, inputs)])

    def above(self, f_hz: float) -> "Poles":
        kept = abs(self.p) > 2 * np.pi * f_hz
        return Poles(self.p[kept], self.B[kept], self.C[:, kept], self.D)

    def read(self, readout: Readout) -> "Poles":
        """With its outputs as they are shown."""
        C, D, shown_C, shown_D = self.C, self.D, np.zeros_like(self.C), np.zeros_like(self.D)
        for weights in readout.weights.T[:, :, None]:
            shown_C, shown_D = shown_C + weights * C, shown_D + weights * D
            C, D = C * self.p, np.array([(C @ self.B).real, *D[:-1]])
        shown_D[0] += readout.feedthrough
        return replace(self, C=shown_C, D=shown_D)

    def transfer(self, s: np.ndarray) -> np.ndarray:
        """As [s, output, input]."""
        gains = 1 / (s[:, None] - self.p)
        return over_modes(gains, self.C.T, self.B) + np.tensordot(np.vander(s, len(self.D), True), self.D, 1)

    def filtered(self, filters: Sequence[Filter]) -> "Poles":
        """Behind each of them: all outputs of the first, then those of the second, and so on."""
        if not filters:
            return self
        m, poles = self.B.shape[1], np.concatenate([each.poles for each in filters])
        own = block_diag(
            *(np.hstack(list(each.residues[:, None, None] * self.transfer(each.poles))) for each in filters)
        )
        B = np.vstack([self.B, np.tile(np.eye(m), (len(poles), 1))])
        C = np.hstack([np.vstack([self.C * each.at(self.p) for each in filters]), own])
        return Poles(np.append(self.p, np.repeat(poles, m)), B, C, np.zeros((len(self.D), len(C), m)))

    def low_passed(self, edge_hz: float | None) -> "Poles":
        return self.filtered([low_pass(edge_hz)] if edge_hz else [])

    def outputs(self, steps: Steps) -> np.ndarray:
        """Just after each step's start, as [step, output]. Dirac pulses are left out."""
        return np.asarray((steps.z @ self.C.T).real + steps.forces @ self.D[0].T + steps.slopes @ self.D[1].T)

    def later(self, steps: Steps, by: np.ndarray) -> Steps:
        """The same steps, each starting so much later."""
        change, driven = self._advances(steps._replace(length=by))
        forces = steps.forces + by[:, None] * steps.slopes
        return Steps(steps.t + by, steps.length - by, steps.z + (change * steps.z + driven), forces, steps.slopes)

    def rise(self, steps: Steps) -> np.ndarray:
        """How far each output can stray from the straight line between a step's ends, as [step, output]."""
        p, B, C, h = self.p, self.B, self.C, steps.length[:, None]
        curvatures, slow = p * (p * steps.z + steps.forces @ B.T) + steps.slopes @ B.T, abs(p) * h < 1
        # The slow poles' curvatures hardly change, and may cancel each other. So may their rates of change.
        together, changing = (abs(((curvatures * slow * p**k) @ C.T).real) for k in (0, 1))
        with np.errstate(divide="ignore"):
            apart = abs(curvatures) * np.where(slow, h**4 / 16 * abs(p) ** 2, np.minimum(h**2 / 8, 2 / abs(p) ** 2))
        return np.asarray(h**2 / 8 * (together + h * changing) + apart @ abs(C).T)

    def _advances(self, steps: Steps) -> tuple[np.ndarray, np.ndarray]:
        """Over each step, z grows by the first times z, plus the second."""
        distinct, which = np.unique(steps.length, return_inverse=True)
        change, first, second = (each[which] for each in _exponentials(np.outer(distinct, self.p)))
        length = steps.length[:, None]
        return change, length * (first * (steps.forces @ self.B.T) + length * second * (steps.slopes @ self.B.T))

    def steps(self, t: np.ndarray, load: Load) -> Iterator[Steps]:
        """From each of these times and of the load's own to the next, some at a time. The last has no length."""
        times, lengths, forces, slopes = pieces(t, load.t, load.forces)
        z = np.zeros(len(self.p), complex) + (0 if load.impulse is None else self.B @ load.impulse)
        lost, count = np.zeros_like(z), max(1, CHUNK // max(len(self.p), len(self.C)))
        for part in (slice(start, start + count) for start in range(0, len(times), count)):
            states = np.empty((len(times[part]), len(z)), complex)
            steps = Steps(times[part], lengths[part], states, forces[part], slopes[part])
            for k, (change, push) in enumerate(zip(*self._advances(steps))):
                # Kahan's sum. The two halves of a parted pole cancel, and would show each step's rounding.
                states[k], added = z, change * z + (push + lost)
                z = z + added
                lost = added - (z - states[k])
            yield steps

    def respond(self, t: np.ndarray, load: Load) -> tuple[np.ndarray, np.ndarray]:
        """As `time_response`; and z at the last time."""
        found = []
        for steps in self.steps(t, load):
            found.append(self.outputs(steps)[np.isin(steps.t, t[np.searchsorted(t, steps.t)])])
        return np.vstack(found), steps.z[-1]


def _exponentials(x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """eˣ − 1, (eˣ − 1)/x and (eˣ − 1 − x)/x²."""
    small = abs(x) < SMALL_STEP
    safe = np.where(small, 1, x)
    change = np.expm1(safe)
    second = np.where(small, 1 / 2 + x * (1 / 6 + x * (1 / 24 + x / 120)), (change - safe) / safe**2)
    first = np.where(small, 1 + x * second, change / safe)
    return np.where(small, x * first, change), first, second
