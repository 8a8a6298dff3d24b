"""The collectors that daq is compared with."""
