"""`daq verify`: the history against its seals, and its summaries against its readings."""
