"""`daq check`."""


def check() -> None:
    raise NotImplementedError
