"""`daq diag`."""


def diag() -> None:
    raise NotImplementedError
