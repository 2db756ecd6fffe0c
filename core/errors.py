"""The errors that ScatterLens raises on purpose."""

from __future__ import annotations

from collections.abc import Mapping


class ScatterLensError(Exception):
    """A fault that the user can mend. The message is one sentence: file, cause, remedy."""


class UnsuitableDataError(ScatterLensError):
    """A dataset that was recognised but cannot be decomposed, such as intensity only.

    `facts` holds what is known of it (label to text), for `inspect` to show.
    """

    def __init__(self, message: str, facts: Mapping[str, str] | None = None) -> None:
        super().__init__(message)
        self.facts = dict(facts or {})


class CancelledError(Exception):
    """The user stopped the run. A message says what was kept, if anything was."""
