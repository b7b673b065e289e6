"""The certificate's bound for a saved model as it now is, which may differ from the one that was certified."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..errors import InputError
from .certificate import Certificate
from .model import ReducedModel
from .sampling import Band, grid, peak


def check_ports(certificate: Certificate, model: ReducedModel) -> None:
    if (certificate.modes.B.shape[1], len(certificate.modes.C)) != (model.B.shape[1], len(model.C)):
        raise InputError("rom.npz and certificate.npz have different numbers of ports, so are not of one result")


def _parts(
    certificate: Certificate, model: ReducedModel
) -> Iterator[tuple[Certificate, ReducedModel, tuple[np.ndarray, ...]]]:
    check_ports(certificate, model)
    for part, outputs, inputs in certificate.groups():
        yield part, replace(model, B=model.B[:, inputs], C=model.C[outputs]), (outputs, inputs)


def _bound(certificate: Certificate, model: ReducedModel, f_hz: np.ndarray) -> np.ndarray:
    return certificate.terms(f_hz).bound(model.response(f_hz))


def channel_bounds(
    certificate: Certificate, model: ReducedModel, f_hz: np.ndarray, outputs: np.ndarray, inputs: np.ndarray
) -> np.ndarray:
    """The bound of some ports, as [frequency, output, input]."""
    bounds = np.empty((len(f_hz), len(outputs), len(inputs)))
    for part, piece, (its_outputs, its_inputs) in _parts(certificate, model):
        (i, rows), (j, columns) = np.nonzero(outputs[:, None] == its_outputs), np.nonzero(inputs[:, None] == its_inputs)
        if len(i) and len(j):
            bounds[:, i[:, None], j] = _bound(part, piece, f_hz)[:, rows[:, None], columns]
    return bounds


def envelope(certificate: Certificate, model: ReducedModel, f_hz: np.ndarray) -> np.ndarray:
    """The largest bound of any channel, at each frequency."""
    return np.max([_bound(part, piece, f_hz).max(axis=(1, 2)) for part, piece, _ in _parts(certificate, model)], axis=0)


def worst_frequencies(certificate: Certificate, model: ReducedModel, band: Band, count: int) -> np.ndarray:
    """Where the bound has its highest peaks, the highest first."""

    def highest(part: Certificate, piece: ReducedModel) -> tuple[float, float]:
        return peak(lambda f_hz: _bound(part, piece, f_hz).max(axis=(1, 2)), part.samples(band, piece.modes))

    first = max(highest(part, piece) for part, piece, _ in _parts(certificate, model))[1]
    f_hz = np.union1d(grid(band, np.concatenate([certificate.modes.poles, model.modes.poles])), first)
    values = np.concatenate([[-np.inf], envelope(certificate, model, f_hz), [-np.inf]])
    tops = np.flatnonzero((values[1:-1] >= values[:-2]) & (values[1:-1] >= values[2:]) & (f_hz != first))
    return np.append(first, f_hz[tops[np.argsort(-values[1:-1][tops])]])[:count]
