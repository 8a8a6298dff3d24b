"""The Protocol Plus holding registers: which exist, who may reach them, and what they take."""

from daq.sim import words

SECURITY_CODE, DISPLAY_UNIT, KEYPAD_LOCK, MODE, ACKNOWLEDGE = 0, 1, 5, 6, 7
PASSWORD_1, PASSWORD_2 = 8, 9
MANUAL_SETPOINT, MANUAL_HI_LIMIT, MANUAL_EVENTS = 16, 17, 18
HI_LIMIT_BAND, POWER_FAIL_RECOVERY = 24, 40
LOWEST_SETPOINT, HIGHEST_SETPOINT, HI_LIMIT_OVERHEAD = 45, 46, 47
TIMER_SETPOINT, TIMER_HI_LIMIT, TIMER_EVENTS, TIMER_TIME, TIMER_SOAK_BAND = 64, 65, 66, 67, 68
PROFILE_NUMBER, RUN_KEY, TIME_SCALE, SEGMENT_ADVANCE = 401, 402, 403, 404
PROFILES, PROFILE_SIZE, SEGMENT_SIZE = 405, 46, 5
PROFILE_HI_LIMIT, LOOP_FROM, LOOP_TO, LOOP_COUNT, LINK_TO, SOAK_BAND = 40, 41, 42, 43, 44, 45
AUTO_START, RELAYS, RELAY_SIZE = 773, 1024, 8
UNIT_ADDRESS, COMMS_ENABLED, PAGES = 1136, 1137, 1280
CLOCK_DAY, CLOCK_TIME, CLOCK_ENTER = 1141, 1142, 1143
POWER_UP_START, POWER_UP_MODE = 36, 37
MANUAL, TIMER, PROFILE, WAITING, SETUP = 1, 2, 3, 4, 5
SENSOR_RANGE = (-100, 1400)
BAND_OFF = 4

WRITABLE_WHILE_RUNNING = frozenset({0, 5, 7, 8, 9, 16, 64, 402, 404})


def _spans(*spans: tuple[int, int]) -> frozenset[int]:
    return frozenset(address for first, last in spans for address in range(first, last + 1))


LEGAL_INPUTS = _spans((0, 15), (128, 131), (144, 165))
# Read as zero; a write is accepted and dropped.
RESERVED = _spans(
    (2, 4),
    (15, 15),
    (19, 19),
    (32, 34),
    (38, 39),
    (42, 44),
    (48, 53),
    (400, 400),
    (1056, 1062),
    (1140, 1140),
    (1152, 1159),
    (1184, 1188),
)
LEGAL = RESERVED | _spans((0, 55), (64, 68), (400, 787), (1024, 1055), (1136, 1143), (1280, 1289))
_LEVEL_2 = _spans((5, 5), (8, 9), (13, 14), (45, 47), (1280, 1289))
# The registers of each menu page, in the order of the page-enable registers.
_PAGES = (
    _spans((405, 772)),
    _spans((773, 787)),
    _spans((1, 1), (20, 22), (26, 31), (35, 35)),
    _spans((10, 12), (23, 25), (36, 37), (40, 41), (54, 55), (403, 403)),
    _spans((1136, 1139)),
    _spans((1141, 1143)),
    _spans((1024, 1055)),
)
_SWITCHES = (1, 5, 10, 11, 12, 13, 14, 35, 36, 403, 773, 1137, *range(1280, 1290))
_AMOUNTS = (
    20,
    21,
    22,
    23,
    25,
    26,
    27,
    28,
    47,
    68,
)  # the manual gives these no more than four digits
_RANGES = dict.fromkeys(_SWITCHES, (0, 1)) | dict.fromkeys(_AMOUNTS, (0, 9999))
_RANGES |= {
    24: (BAND_OFF, 9999),
    54: SENSOR_RANGE,
    55: SENSOR_RANGE,
    0: (0, 999),
    6: (1, 4),
    8: (0, 999),
    9: (0, 999),
    18: (0, 15),
    31: (0, 2),
    37: (0, 10),
    40: (0, 3),
    45: SENSOR_RANGE,
    46: SENSOR_RANGE,
    66: (0, 15),
    401: (0, 8),
    402: (0, 3),
    1136: (1, 247),
    1138: (0, 4),
    1139: (0, 2),
    1141: (1, 7),
}
_PROFILE_RANGES = {LOOP_FROM: (0, 8), LOOP_TO: (0, 8), LOOP_COUNT: (0, 99), LINK_TO: (-2, 8)}
_PROFILE_RANGES[SOAK_BAND] = (0, 9999)
_RELAY_RANGES = {0: (0, 3), 1: (0, 3), 2: (0, 4), 5: (0, 1), 6: (0, 1)}
_RELAY_RANGES |= {3: SENSOR_RANGE, 4: (0, 9999), 7: SENSOR_RANGE}


def level_needed(holding: dict[int, int], address: int) -> int:
    for page, addresses in enumerate(_PAGES):
        if address in addresses:
            return 1 if holding[PAGES + page] else 2
    return 2 if address in _LEVEL_2 else 0


def highest_hi_limit(holding: dict[int, int]) -> int:
    return words.to_signed(holding[HIGHEST_SETPOINT]) + words.to_signed(holding[HI_LIMIT_OVERHEAD])


def accepts(holding: dict[int, int], address: int, word: int) -> bool:
    """Judged by the registers as they were before the request, as §4.2 describes."""
    setpoints = (
        words.to_signed(holding[LOWEST_SETPOINT]),
        words.to_signed(holding[HIGHEST_SETPOINT]),
    )
    limits = _RANGES.get(address)
    if address in (41, TIMER_TIME):
        return _is_time(word, 99)
    if address == 1142 or address in range(AUTO_START + 2, 788, 2):
        return _is_time(word, 23)
    if address in range(AUTO_START + 1, 788, 2):
        limits = (0, 10)
    elif address in (MANUAL_SETPOINT, TIMER_SETPOINT):
        limits = setpoints
    elif address in (29, 30):  # an offset, within the heating band
        limits = (-holding[20], holding[20])
    elif address in (MANUAL_HI_LIMIT, TIMER_HI_LIMIT):
        limits = (words.to_signed(holding[address - 1]), highest_hi_limit(holding))
    elif PROFILES <= address < AUTO_START:
        offset = (address - PROFILES) % PROFILE_SIZE
        if offset == PROFILE_HI_LIMIT:
            limits = (setpoints[0], highest_hi_limit(holding))
        elif offset > PROFILE_HI_LIMIT:
            limits = _PROFILE_RANGES.get(offset)
        elif offset % SEGMENT_SIZE in (0, 3):
            return _is_time(word, 99)
        else:
            limits = setpoints if offset % SEGMENT_SIZE == 2 else (0, 15)
    elif RELAYS <= address < RELAYS + 4 * RELAY_SIZE:
        limits = _RELAY_RANGES.get(address % RELAY_SIZE)
    return limits is None or limits[0] <= words.to_signed(word) <= limits[1]


def _is_time(word: int, longest: int) -> bool:
    return word >> 8 <= longest and word & 0xFF <= 59


def usual_setup() -> dict[int, int]:
    """An oven with a ten-minute cure in each profile, and its times in mm:ss."""
    holding = dict.fromkeys(LEGAL, 0)
    holding |= {MODE: PROFILE, PROFILE_NUMBER: 1, POWER_FAIL_RECOVERY: 3, HI_LIMIT_BAND: BAND_OFF}
    holding |= {HIGHEST_SETPOINT: 650, HI_LIMIT_OVERHEAD: 50, 13: 1, 20: 9, 21: 2, 23: 3, 25: 1}
    holding |= {MANUAL_SETPOINT: 200, MANUAL_HI_LIMIT: 550, COMMS_ENABLED: 1, 1138: 3, 1141: 1}
    holding |= {TIMER_SETPOINT: 250, TIMER_HI_LIMIT: 550, TIMER_TIME: 0x0500}
    holding |= dict.fromkeys(range(PAGES, PAGES + 10), 1)
    cure = (0x011E, 0, 302, 0x011E, 0, 0x0128, 0, 464, 0x0228, 8, 0x0228, 0, 140, 0, 0)
    for first in range(PROFILES, AUTO_START, PROFILE_SIZE):
        holding.update(enumerate(cure, first))
        holding |= {first + PROFILE_HI_LIMIT: 550, first + LINK_TO: 0xFFFF}
    # Alarm 1 above 500 °F, alarm 2 below 32 °F, the end of a cycle, and event 4.
    for relay, setup in enumerate(((1, 0, 0, 500), (1, 0, 1, 32), (2,), (3,))):
        holding.update(enumerate(setup, RELAYS + RELAY_SIZE * relay))
    return holding
