"""The failures that a user is told about. In parallel code each is raised on every rank."""

import re
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

NOT_MET = 3  # the exit code of a command that has done its work, but cannot show the tolerance
Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")
FLAG = re.compile(r"(?<![\w/.-])--([a-z][a-z-]*)")
# Where the argument is not just the flag's name.
ARGUMENTS = {"input": "inputs", "output": "outputs", "step": 'kind="step"', "impulse": 'kind="impulse"'}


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


def naming_arguments(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
    """For the Python interface. Messages are written with flags, and this puts `max_order` in place of --max-order."""

    def as_argument(flag: re.Match[str]) -> str:
        return f"`{ARGUMENTS.get(flag[1], flag[1].replace('-', '_'))}`"

    @wraps(function)
    def wrapped(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Value:
        try:
            return function(*arguments, **keywords)
        except AirgaError as error:
            error.args = (FLAG.sub(as_argument, str(error)),)
            raise

    return wrapped
