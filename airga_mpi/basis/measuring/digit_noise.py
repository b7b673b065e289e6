"""How much the rounding of K's stored entries may have changed the stiffness of some modes."""

from dataclasses import replace

import numpy as np

from ...bounds.certificate import Certificate
from ...bounds.low_modes import FULL_DIGITS
from ...bounds.uncertainty import Export, input_uncertainty
from ...full_model.last_digit import TRIALS, trial_errors
from ...full_model.system import System
from ...options import Settings
from ...parallel.ranks import on_root
from ...parallel.tall import combine, inner, multiply
from ..basis import Basis
from .residuals import Certified

MARGIN = 3  # on the root mean square of the trials
ROUGH_MARGIN = 10  # on 10⁻ᵈⁱᵍⁱᵗˢ·xᵀdiag(K)x, which stands in for that where it is not measured
MOSTLY = 0.5  # of a mode's mass
MEASURED_MODES = 128  # the lowest
NEGLIGIBLE = 0.1  # of the tolerance. With a rough figure under this, the trials are spared
LARGE, LARGE_WITH_ALL_DIGITS = 500_000, 50_000  # entries of K, up to which they are made in any case


def export_of(system: System) -> Export:
    return Export(system.digits, system.matrices.own_export)


def _is_rounded(system: System, digits: int) -> bool:
    """CalculiX's shells and beams are thin solids, so even the last bits of its K can count."""
    return digits < FULL_DIGITS or system.matrices.own_export


def measured_noise(system: System, Z: np.ndarray) -> np.ndarray:
    """About the most that rounding has changed in each entry of ZᵀAZ, as [term, mode, mode].

    Collective. Only the stiffness terms count: in no other do the entries cancel.
    """
    matrices, terms = system.matrices, system.laws.terms
    squares = np.zeros((len(terms), Z.shape[1], Z.shape[1]))
    for place, (term, A, digits) in enumerate(zip(terms, matrices.terms, matrices.term_digits)):
        if term.role != "stiffness" or not _is_rounded(system, digits):
            continue
        for errors in trial_errors(system.comm, A, digits, system.labels if place in matrices.restored else None):
            E = errors.to_petsc()
            squares[place] += (term.weight * inner(system.comm, Z, multiply(E, Z))) ** 2
            E.destroy()
    return MARGIN * np.sqrt(squares / TRIALS)


def with_digit_noise(certified: Certified, basis: Basis, settings: Settings) -> Certificate:
    """The certificate with its `digit_noise`. Collective."""
    system, certificate, band = basis.system, certified.certificate, settings.band
    form, rounded = certificate.form, _is_rounded(system, system.digits)
    # However many digits K has, a stiffness that they cannot tell from zero may be all error.
    doubted = ~_exactly_rigid(certified, basis)
    unresolved = certificate.low_modes.rigid & doubted
    if settings.exact_matrices or not band or not (rounded or unresolved.any()):
        return certificate
    noise, modes = np.zeros((len(system.laws.terms), form.order, form.order)), np.arange(form.order)
    least = np.where(unresolved, abs(form.stiffness), 0)
    rough = 10.0**-system.digits * certificate.low_modes.diagonal_energy if rounded else np.zeros(form.order)

    def completed() -> Certificate:
        whole = noise.copy()
        whole[0, modes, modes] = np.maximum(whole[0, modes, modes], least)
        whole *= np.outer(doubted, doubted)
        return replace(certificate, digit_noise=whole if whole.any() else None)

    def matters() -> bool:
        trial = completed()
        trial = trial.under(trial.laws.or_light_damping(band[1]))
        return input_uncertainty(trial, trial.covered(band)).bound > NEGLIGIBLE * settings.tol

    noise[0, modes, modes] = ROUGH_MARGIN * rough
    cheap = system.K.getInfo()["nz_used"] <= (LARGE if system.digits < FULL_DIGITS else LARGE_WITH_ALL_DIGITS)
    if rounded and (cheap or on_root(system.comm, matters)):
        shapes = certified.shapes[:, :MEASURED_MODES]
        noise[:, :MEASURED_MODES, :MEASURED_MODES] = measured_noise(system, combine(basis.V[:, : len(shapes)], shapes))
    return completed()


def _exactly_rigid(certified: Certified, basis: Basis) -> np.ndarray:
    """Where the ports reach only some of the repaired modes, a very soft one may have been counted among them."""
    certificate, repair = certified.certificate, basis.system.rigid_repair
    known = certificate.low_modes.known_rigid
    if repair and known.any():
        along = inner(basis.comm, repair.U, basis.V[:, : len(certified.shapes)]) @ certified.shapes
        known &= basis.comm.bcast((along**2).sum(axis=0) > MOSTLY * certificate.form.mass)
    return known
