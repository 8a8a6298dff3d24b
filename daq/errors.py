"""Errors that are shown to the user as they are, with no traceback."""


class DaqError(Exception):
    """The job could not be done. The command exits 1."""

    exit_code = 1


class UsageError(DaqError):
    """Bad usage or a bad config. The command exits 2."""

    exit_code = 2
