"""`daq scan`."""


def scan() -> None:
    raise NotImplementedError
