"""The reduced model in first-order form: z' = Az + Bu, y = Cz + Du."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..errors import InputError
from .model import ReducedModel
from .modes import Modes


class Oscillators(NamedTuple):
    """Each mode's own system from its force f to its displacement x: z' = Az + bf, x = c·z + df."""

    A: np.ndarray  # [mode, 2, 2]
    b: np.ndarray
    c: np.ndarray
    d: np.ndarray
    states: np.ndarray  # how many of its two a mode uses


class StateSpace(NamedTuple):
    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray


def modes_of(model: ReducedModel) -> Modes:
    """The model's modes, or a refusal if they are not the whole of it."""
    modes = model.modes
    if not model.is_modal or ((modes.mass == 0) & (modes.stiffness == 0)).any():
        raise InputError(
            "rom.npz has been edited: its M, D and K are no longer the modes of its damping law. "
            "airga export --to mat, matrix-market or pymor takes them as they are"
        )
    return modes


def oscillators(modes: Modes) -> Oscillators:
    """A mode with mass has the states (ωx, x'), which are of one size; a rigid one has (x, x').

    A mode without mass follows its force with a lag, or at once and with no state at all.
    """
    r = modes.order
    A, b, c, d = np.zeros((r, 2, 2)), np.zeros((r, 2)), np.zeros((r, 2)), np.zeros(r)
    heavy = modes.mass != 0
    square = modes.stiffness[heavy] / modes.mass[heavy]
    scale = np.where(square == 0, 1, np.sqrt(abs(square)))
    damping = modes.laws.viscous_damping(np.ones_like(square), square)
    A[heavy, 0, 1], A[heavy, 1, 0], A[heavy, 1, 1] = scale, -square / scale, -damping
    b[heavy, 1], c[heavy, 0] = 1 / modes.mass[heavy], 1 / scale
    compliance = 1 / modes.stiffness[~heavy]
    if lag := modes.laws.lag:
        A[~heavy, 0, 0], b[~heavy, 0], c[~heavy, 0] = -1 / lag, 1 / lag, compliance
    else:
        d[~heavy] = compliance
    return Oscillators(A, b, c, d, np.where(heavy, 2, 1 if lag else 0))


def state_space(model: ReducedModel) -> StateSpace:
    """Scaled modal form: A is block diagonal, and there is no descriptor matrix. The outputs are displacements."""
    modes = modes_of(model)
    each = oscillators(modes)
    used = (np.arange(2) < each.states[:, None]).ravel()
    A = scipy.linalg.block_diag(*each.A)
    B = each.b.reshape(-1, 1) * np.repeat(modes.B, 2, axis=0)
    C = each.c.ravel() * np.repeat(modes.C, 2, axis=1)
    return StateSpace(A[np.ix_(used, used)], B[used], C[:, used], (modes.C * each.d) @ modes.B)


def both_forms(model: ReducedModel) -> dict[str, np.ndarray]:
    """The five matrices, and the state space unless an edit has left the model without modes."""
    first_order = state_space(model)._asdict() if model.is_modal else {}
    return {name: getattr(model, name) for name in "MDKBC"} | {f"{name}_ss": A for name, A in first_order.items()}
