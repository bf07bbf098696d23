"""The one exception that the product raises for input it refuses."""

import difflib
from collections.abc import Iterable

EXIT_REFUSED = 2  # the exit status of every command and node after a `MocapError`


class MocapError(Exception):
    """Bad input. The message names the file or value, the cause and the fix."""


def suggest(name: str, valid: Iterable[str]) -> str:
    """A sentence that offers the nearest valid name, or lists them all."""
    names = list(valid)
    nearest = difflib.get_close_matches(name.lower(), names, n=1)
    return f"Did you mean '{nearest[0]}'?" if nearest else f"Valid names: {', '.join(names)}."
