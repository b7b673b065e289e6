"""The failures that a user is told about. In parallel code each is raised on every rank."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from functools import wraps
from typing import ParamSpec, TypeVar

NOT_MET = 3  # the exit code of a command that has done its work, but cannot show the tolerance
Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")
# A flag is a word of its own, so it is not part of a file's name, as in part(1)--final.K.
FLAG = r"(?<![^\s(])--(?P<flag>[a-z]+(?:-[a-z]+)*)(?=[.,:;)]*(?:\s|$))"
COMMAND_LINE = r"\bairga [a-z]+ --[a-z-]+"  # advice to run a command keeps its flag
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
    """For the Python interface. Messages are written with flags, and this puts `max_order` in place of --max-order.

    What the caller wrote, such as a file's name, is quoted unchanged.
    """

    @wraps(function)
    def wrapped(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Value:
        try:
            return function(*arguments, **keywords)
        except AirgaError as error:
            quoted = [re.escape(text) for text in _texts([*arguments, *keywords.values()]) if "--" in text]
            error.args = (re.sub("|".join([*quoted, COMMAND_LINE, FLAG]), _as_argument, str(error)),)
            raise

    return wrapped


def _texts(values: Iterable[object]) -> Iterator[str]:
    """The strings and paths among some arguments, and in those that are lists."""
    for value in values:
        if isinstance(value, str | os.PathLike):
            yield os.fsdecode(value)
        elif isinstance(value, list | tuple):
            yield from _texts(value)


def _as_argument(found: re.Match[str]) -> str:
    flag = found["flag"]
    if flag is None:
        return found[0]
    return f"`{ARGUMENTS.get(flag, flag.replace('-', '_'))}`"
