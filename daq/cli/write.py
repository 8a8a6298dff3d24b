"""`daq write`, `daq backup` and `daq restore`."""


def write() -> None:
    raise NotImplementedError


def backup() -> None:
    raise NotImplementedError


def restore() -> None:
    raise NotImplementedError
