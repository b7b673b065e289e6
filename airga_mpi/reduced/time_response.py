"""Time responses of the reduced model: each mode is integrated exactly, for a load linear between its samples."""

import numpy as np

from .modes import Modes
from .sampling import Band
from .state_space import Oscillators, oscillators

CHUNK = 2**16  # time steps times modes, at once
SPECTRUM = 2**20  # the most samples of a load that are transformed


def _advances(each: Oscillators, steps: np.ndarray) -> np.ndarray:
    """For each step and mode, the 2×4 matrix that takes (z, f, the step's rise in f) to the change in z.

    It is the top of exp(X) − I, by scaling and squaring. Without the I, a stiff mode's slow part keeps its digits.
    """
    X = np.zeros((len(steps), len(each.A), 4, 4))
    X[..., :2, :2], X[..., :2, 2] = steps[:, None, None, None] * each.A, steps[:, None, None] * each.b
    X[..., 2, 3] = 1
    halvings = 4 + int(np.log2(max(1, abs(X[..., :2, :2]).max())))
    X /= 2.0**halvings
    E = X / 12
    for term in range(11, 0, -1):
        E = (X + X @ E) / term
    for _ in range(halvings):
        E = 2 * E + E @ E
    return E[..., :2, :]


def time_response(
    modes: Modes,
    t: np.ndarray,
    load_t: np.ndarray,
    forces: np.ndarray,
    *,
    derivative: int = 0,
    impulse: np.ndarray | None = None,
) -> np.ndarray:
    """The displacement or one of its first two derivatives, as [time, output].

    The structure is at rest until `load_t[0]`, where `t` starts and the inputs get `impulse`. `forces` is
    [load time, input], and its last row is held. At a jump the value is the one just after it, with no Dirac pulse.
    """
    each = oscillators(modes)
    # x = c·z + Σ direct[k]·(the k-th derivative of f). Differentiating it keeps that form.
    c, direct = each.c, [each.d, np.zeros(modes.order)]
    for _ in range(derivative):
        c, direct = np.einsum("ki,kij->kj", c, each.A), [(c * each.b).sum(axis=1), direct[0]]
    slopes = np.vstack([np.diff(forces, axis=0) / np.diff(load_t)[:, None], np.zeros(forces.shape[1])])
    knots = np.union1d(t, load_t[load_t < t[-1]])
    wanted, following = np.isin(knots, t), np.append(knots[1:], knots[-1])

    z = each.b * (0 if impulse is None else (modes.B @ impulse)[:, None])
    outputs, length = [], max(1, CHUNK // modes.order)
    for start in range(0, len(knots), length):
        part = slice(start, start + length)
        piece, steps = np.searchsorted(load_t, knots[part], side="right") - 1, following[part] - knots[part]
        rate = slopes[piece] @ modes.B.T
        f = forces[piece] @ modes.B.T + rate * (knots[part] - load_t[piece])[:, None]
        distinct, which = np.unique(steps, return_inverse=True)
        E = _advances(each, distinct)[which]
        driven = E[..., 2] * f[..., None] + E[..., 3] * (rate * steps[:, None])[..., None]
        states = np.empty_like(driven)
        for k, (first, second, push) in enumerate(zip(E[..., 0], E[..., 1], driven)):
            states[k] = z
            z = z + (first * z[:, :1] + second * z[:, 1:] + push)
        x = (states * c).sum(axis=2) + direct[0] * f + direct[1] * rate
        outputs.append(x[wanted[part]] @ modes.C.T)
    return np.vstack(outputs)


def content_outside(t: np.ndarray, force: np.ndarray, band: Band) -> tuple[float, float]:
    """The shares of one load's energy, ∫f² dt over its record, that lie below and above the band."""
    steps, left, right = np.diff(t), force[:-1], force[1:]
    energy = steps @ (left**2 + left * right + right**2) / 3
    if not energy:
        return 0.0, 0.0
    # Means over even cells, so that a spike between two of them still counts.
    count = int(np.clip(8 * band[1] * (t[-1] - t[0]), 256, SPECTRUM))
    edges, width = np.linspace(t[0], t[-1], count + 1, retstep=True)
    piece = (np.searchsorted(t, edges, side="right") - 1).clip(max=len(steps) - 1)
    area = np.append(0, np.cumsum(steps * (left + right) / 2))[piece]
    area += (edges - t[piece]) * (left[piece] + np.interp(edges, t, force)) / 2
    padded = 4 << (count - 1).bit_length()
    f_hz = np.fft.rfftfreq(padded, width)
    density = 2 * abs(np.fft.rfft(np.diff(area), padded) / np.sinc(f_hz * width)) ** 2
    up_to = np.append(0, np.cumsum(density[1:] + density[:-1])) * f_hz[1] / 2
    low, high = np.interp(band, f_hz, up_to / energy).clip(0, 1)
    return float(low), float(1 - high)
