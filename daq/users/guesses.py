"""Slows the guessing of passwords. Pure: it takes the time as an argument."""

from __future__ import annotations

from typing import NamedTuple


class Allowance(NamedTuple):
    at_once: int
    then_every: float  # seconds


# One address earns guesses more slowly than a name does, so it cannot keep that user out.
FOR_A_NAME_AT_AN_ADDRESS = Allowance(5, 60.0)
FOR_A_NAME = FOR_AN_ADDRESS = Allowance(20, 30.0)

Key = tuple[str | None, str | None]


class Guesses:
    """Each guess is a debt that time pays off. What is paid off is forgotten."""

    def __init__(self) -> None:
        self._paid_at: dict[Key, float] = {}

    def wait(self, login: str, client: str, now: float) -> float:
        """Seconds until the next guess is allowed, or 0."""
        waits = (
            self._paid_at.get(key, now) - now - (at_once - 1) * every
            for key, (at_once, every) in _allowances(login, client)
        )
        return max(0.0, *waits)

    def count(self, login: str, client: str, now: float) -> None:
        self._paid_at = {key: time for key, time in self._paid_at.items() if time > now}
        for key, (_, every) in _allowances(login, client):
            self._paid_at[key] = self._paid_at.get(key, now) + every

    def forgive(self, login: str, client: str) -> None:
        self._paid_at.pop((login, client), None)


def _allowances(login: str, client: str) -> list[tuple[Key, Allowance]]:
    return [
        ((login, client), FOR_A_NAME_AT_AN_ADDRESS),
        ((login, None), FOR_A_NAME),
        ((None, client), FOR_AN_ADDRESS),
    ]
