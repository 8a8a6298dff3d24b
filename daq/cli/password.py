"""`daq password`, and asking for a password."""

import getpass
import sys

from daq.errors import UsageError

MAX_LINE = 4096


def password() -> None:
    """Ask for a new password, and print its hash for a user's password_hash."""
    from daq.users.passwords import make_hash

    given = ask_password("New password: ")
    made = make_hash(given)
    if sys.stdin.isatty() and ask_password("The same again: ") != given:
        raise UsageError("the two passwords differ")
    print(made)


def ask_password(prompt: str) -> str:
    """Unseen at a terminal, or else a line of standard input. An argument would show in `ps`."""
    try:
        if sys.stdin.isatty():
            return getpass.getpass(prompt)
        return sys.stdin.buffer.readline(MAX_LINE).decode("utf-8-sig").rstrip("\r\n")
    except EOFError:
        raise UsageError("no password was given") from None
    except UnicodeDecodeError:
        raise UsageError("the password is not text in UTF-8") from None
