"""The failures that a user is told about. In parallel code each is raised on every rank."""


class AirgaError(Exception):
    """An expected failure, whose message is all that the user needs."""

    exit_code = 1


class InputError(AirgaError, ValueError):
    """Bad input. The message names the file or option, and the cause."""

    exit_code = 2


class SolveError(AirgaError, RuntimeError):
    """A full-size system could not be solved."""


class Stopped(AirgaError):
    """A signal ended the run, after a checkpoint was saved."""

    exit_code = 75
