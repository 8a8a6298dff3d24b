"""Argon2id hashes. Making or checking one is slow on purpose, so do it off the event loop."""

from __future__ import annotations

import re
import unicodedata

from daq.errors import UsageError

MIN_LENGTH, MAX_LENGTH = 8, 200
# One lane and little memory, so that a sign-in leaves a small machine room to poll.
MEMORY_KIB, PASSES = 19_456, 3
MAX_MEMORY_KIB, MAX_PASSES, MAX_LANES = 262_144, 20, 16

_NUMBER, _BYTES = r"([1-9][0-9]{0,9})", r"([A-Za-z0-9+/]{11,200})"
_STANDARD = re.compile(
    rf"\$argon2id\$v=19\$m={_NUMBER},t={_NUMBER},p={_NUMBER}\${_BYTES}\${_BYTES}"
)
# The same parts with dots between. A shell or Compose would take each `$` for a variable, and
# YAML would split the text at its commas.
_DOTTED = re.compile(rf"argon2id\.{_NUMBER}\.{_NUMBER}\.{_NUMBER}\.{_BYTES}\.{_BYTES}")
_HASH_LENGTHS = (22, 43, 86)  # 16, 32 or 64 bytes; any other has been cut short in copying


def make_hash(password: str) -> str:
    """In the dotted form."""
    from argon2 import PasswordHasher

    if not MIN_LENGTH <= len(password) <= MAX_LENGTH:
        raise UsageError(f"a password has {MIN_LENGTH} to {MAX_LENGTH} characters")
    if not password.isprintable():
        raise UsageError("the password holds a character that cannot be typed in a browser")
    made = PasswordHasher(PASSES, MEMORY_KIB, parallelism=1).hash(_encoded(password))
    *_, salt, digest = made.split("$")
    return f"argon2id.{MEMORY_KIB}.{PASSES}.1.{salt}.{digest}"


def standard_form(given: str) -> str:
    """Of a hash in either form. Raises a ValueError that quotes none of it."""
    text = given.strip()
    if not (match := _DOTTED.fullmatch(text) or _STANDARD.fullmatch(text)):
        if "argon2id" in text or re.search(r"=[0-9]+,t=[0-9]", text):
            raise ValueError(
                "is cut short, or has lost a part to a shell or Compose, which take each $ for "
                "a variable; `daq password` prints a hash that has no $"
            )
        raise ValueError("should be the line that `daq password` prints, never the password itself")
    memory, passes, lanes = map(int, match.groups()[:3])
    salt, digest = match.groups()[3:]
    if len(digest) not in _HASH_LENGTHS or len(salt) % 4 == 1:
        raise ValueError("is cut short; copy the whole line that `daq password` prints")
    if not (8 * lanes <= memory <= MAX_MEMORY_KIB and passes <= MAX_PASSES and lanes <= MAX_LANES):
        raise ValueError(
            f"may ask for at most {MAX_MEMORY_KIB // 1024} MiB, {MAX_PASSES} passes and "
            f"{MAX_LANES} lanes; make one with `daq password`"
        )
    return f"$argon2id$v=19$m={memory},t={passes},p={lanes}${salt}${digest}"


def is_right(password: str, standard_hash: str) -> bool:
    from argon2 import PasswordHasher
    from argon2.exceptions import VerificationError

    try:
        return PasswordHasher().verify(standard_hash, _encoded(password))
    except VerificationError:
        return False


def _encoded(password: str) -> bytes:
    """Keyboards differ in whether `é` is one character or two."""
    return unicodedata.normalize("NFC", password).encode(errors="replace")
