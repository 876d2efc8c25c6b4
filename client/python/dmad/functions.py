"""Calls the user's threads, checks and routines."""

import inspect
from collections.abc import Callable
from typing import TypeVar

Result = TypeVar("Result")


def call_to_end(what: str, function: Callable[..., Result], *arguments: object) -> Result:
    """Refuses a function that returns without running its body, which would pass any test."""
    result = function(*arguments)
    if inspect.iscoroutine(result):
        # Or Python would warn about it too, on its own.
        result.close()
    elif not (inspect.isgenerator(result) or inspect.isasyncgen(result)):
        return result
    raise TypeError(
        f"{what} is an async function or a generator, so its body never ran. Use a plain def."
    )
