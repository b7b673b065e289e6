"""The damping of a model that comes as matrices: the user's, or else a damping matrix, or else stored numbers."""

from ...errors import InputError
from ...laws import Laws
from ...notes import Note
from ...system.matrices import CheckedMatrices
from .. import damping
from ..formats.stored import Stored
from .digits import significant_digits
from .reading import Reading

AGREEMENT = 1e-3  # a stored α or β may be rounded, so it need agree with the damping matrix only this well


def read_laws(reading: Reading, matrices: CheckedMatrices, D: Stored | None) -> Laws:
    """The model's laws. `D` is the damping matrix, if one was named or found.

    Collective.
    """
    if D is None:
        return _from_numbers(reading)
    if not damping.is_given(reading.spec):
        return _from_matrix(reading, matrices, D)
    if not reading.finder.is_zero(D):
        reading.notes.append(
            Note.warning(f"the damping matrix {D.origin} is not used, since the damping was given in numbers.")
        )
    return damping.laws_of(reading.spec)


def _from_numbers(reading: Reading) -> Laws:
    """Each of α and β is the user's, or else the one in K's file, or else the one that our own export kept."""
    given_alpha, given_beta = damping.stated(reading.spec)
    alpha = reading.finder.scalar(reading.home, "alpha") if given_alpha is None else None
    beta = reading.finder.scalar(reading.home, "beta") if given_beta is None else None
    if alpha is not None or beta is not None:
        reading.description.append(f"Damping: alpha and beta in {reading.home}, unless they are given")
    return damping.laws_of(reading.spec, alpha or reading.export.alpha, beta or reading.export.beta)


def _from_matrix(reading: Reading, matrices: CheckedMatrices, D: Stored) -> Laws:
    n, sized = reading.numbering.n, reading.numbering.indexed(reading.finder.take(D))
    assert sized.shape
    # A file that states no size ends at its last entry, so it may seem smaller than it is.
    if sized.shape != (n, n) and (D.shape or max(sized.shape) > n):
        raise InputError(f"The damping matrix ({D.origin}) is {sized.shape[0]}×{sized.shape[1]}, but K is {n}×{n}.")
    digits = min(*matrices.digits.values(), significant_digits(D.values, reading.comm))
    laws = damping.fitted(matrices, reading.square(sized, "D"), D.origin, digits)
    if not reading.spec.damping_matrix:  # it was only found by its name, so it may be something else
        _check_against_numbers(reading, laws, D)
    reading.notes.append(Note(f"{D.origin} was fitted with alpha = {laws.alpha:.8g} and beta = {laws.beta:.8g}."))
    return laws


def _check_against_numbers(reading: Reading, laws: Laws, D: Stored) -> None:
    for name, fitted in (("alpha", laws.alpha), ("beta", laws.beta)):
        stored = reading.finder.scalar(reading.home, name)
        if stored and not abs(fitted - stored) <= AGREEMENT * abs(stored):
            raise InputError(
                f"{reading.home} stores {name} = {stored:g}, but {D.origin} as the damping means {fitted:g}. "
                "Give --alpha and --beta, or name that matrix with --damping-matrix or --output-matrix."
            )
