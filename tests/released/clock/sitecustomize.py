"""On PYTHONPATH, this sets a process's wall clock back by CLOCK_SET_BACK seconds."""

import os
import time

_back, _time_ns = int(os.environ["CLOCK_SET_BACK"]) * 10**9, time.time_ns
time.time_ns = lambda: _time_ns() - _back
time.time = lambda: time.time_ns() / 1e9
