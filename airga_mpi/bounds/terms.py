"""The parts that every form of the bound is made of."""

from typing import NamedTuple

import numpy as np

FLOOR = 1e-3  # no channel's scale is below this share of its ports' own responses
GAIN_OPERATIONS = 8  # roundings in a mode's p·stiffness + q·mass, from the frequency in Hz on
LENGTH_MARGIN = 2  # ‖SZv‖ in the norm of S⁻¹ is ‖v‖, but for the rounding of ZᵀSZ = I


class Terms(NamedTuple):
    """At some frequencies. Channels are as [frequency, output, input], and ports as [frequency, port]."""

    response: np.ndarray  # of the certified model
    truncation: np.ndarray
    rounding: np.ndarray
    own: np.ndarray  # its driving-point responses, at the inputs and then at the outputs
    own_error: np.ndarray
    own_least: np.ndarray  # at most the size of the true ones, whatever that error
    # Under base motion the response plus this is the absolute one. So too for a reaction.
    # It is [frequency, 1, 1] where there is none.
    base: np.ndarray

    @classmethod
    def joined(cls, pieces: list["Terms"]) -> "Terms":
        return pieces[0] if len(pieces) == 1 else cls(*map(np.concatenate, zip(*pieces)))

    def channels(self, outputs: np.ndarray, inputs: np.ndarray) -> "Terms":
        ports, pairs = np.append(inputs, self.response.shape[2] + outputs), np.s_[:, outputs[:, None], inputs]
        of_channels = (values[pairs] for values in (self.response, self.truncation, self.rounding))
        of_ports = (values[:, ports] for values in (self.own, self.own_error, self.own_least))
        return Terms._make([*of_channels, *of_ports, self.base[pairs] if self.base[0].size > 1 else self.base])

    @property
    def scale(self) -> np.ndarray:
        """At most the true scale."""
        inputs, outputs = np.hsplit(np.maximum(abs(self.own) - self.own_error, self.own_least), self.response.shape[2:])
        return error_scale(lesser_size(self.response, self.base) - self.truncation - self.rounding, outputs, inputs)

    def error(self, response: np.ndarray | None = None) -> np.ndarray:
        """The absolute bound for the certified model, or for any other with this response."""
        return self.truncation + self.rounding + (0 if response is None else abs(self.response - response))

    def bound(self, response: np.ndarray | None = None) -> np.ndarray:
        return relative(self.error(response), self.scale)


def lesser_size(H: np.ndarray, base: np.ndarray) -> np.ndarray:
    """Under base motion the tolerance holds for the relative and for the absolute response."""
    return np.minimum(abs(H), abs(H + base)) if base.any() else abs(H)


def relative(error: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """An absolute error over the scale. A port that is all zero has no error, and what is not a number is infinite."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ratio = error / np.maximum(scale, 0)
    return np.where(error == 0, 0, np.where(ratio >= 0, ratio, np.inf))


def error_scale(H: np.ndarray, own_outputs: np.ndarray, own_inputs: np.ndarray) -> np.ndarray:
    """What the error is measured against, from |H| and the sizes of the ports' driving-point responses."""
    return np.maximum(H, FLOOR * np.sqrt(own_outputs)[:, :, None] * np.sqrt(own_inputs)[:, None, :])
