"""Packed history. A block holds up to 48 columns of one run, compressed and checksummed."""

from __future__ import annotations

import math
import struct
import threading
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import orjson
import zstandard

from daq.model import Layout, Scan, Value
from daq.store.format import columns
from daq.store.format.columns import Bytes, Floats, Integers
from daq.store.format.database import DamagedRecord
from daq.store.format.journal import RawRun, seal, unseal

BLOCK_COLUMNS = 48  # part of the format
SUMMARY_FROM_SCANS = 48  # for fewer, a summary costs more room than it saves time
PIECE_VALUES = 8192

FLOAT, INTEGER, MISSING, OTHER = range(4)  # a cell's kind. OTHER cells are kept as JSON
_KINDS = {float: FLOAT, int: INTEGER, type(None): MISSING, str: OTHER, bool: OTHER}

# layout, first sequence, first time, part, scans, columns, and the planes of the sequences,
# the times and the values
_HEAD = struct.Struct("<qqqIIBBBB")
# For each column: lowest, highest, then time offset and quality of those and of the first gap
_SUMMARY = np.dtype([("values", "<f8", 2), ("offsets", "<u4", 3), ("qualities", "u1", 3)])
_SUMMARY_ENTRY = struct.Struct("<2d3I3B")
_NO_GAP = 0xFFFFFFFF


class _Zstd(threading.local):
    def __init__(self) -> None:
        self.compressor = zstandard.ZstdCompressor(level=1)
        self.decompressor = zstandard.ZstdDecompressor()


_zstd = _Zstd()


class BlockRow(NamedTuple):
    first_seq: int
    part: int
    layout: int
    min_time: int
    max_time: int
    summary: bytes | None
    data: bytes


def compress(sections: Sequence[bytes]) -> bytes:
    stream = _zstd.compressor.compressobj(size=sum(map(len, sections)))
    pieces = []
    for section in sections:
        pieces.append(stream.compress(section))
        if len(section) > 256:  # worth an entropy table of its own
            pieces.append(stream.flush(zstandard.COMPRESSOBJ_FLUSH_BLOCK))
    return seal(b"".join(pieces) + stream.flush())


def decompress(sealed: object) -> bytes:
    try:
        return _zstd.decompressor.decompress(unseal(sealed))
    except zstandard.ZstdError as error:
        raise DamagedRecord("it cannot be unpacked") from error


def _parse(
    run: RawRun, width: int, rest: Callable[[], None]
) -> tuple[Floats, Bytes, dict[int, list[Value]]]:
    """The numbers (NaN where there is none) and kinds by scan, and the OTHER cells by column."""
    numbers = np.empty(len(run.texts) * width)
    kinds = np.zeros(len(numbers), np.uint8)
    others: dict[int, list[Value]] = {}
    step = max(1, PIECE_VALUES // max(width, 1))
    for row in range(0, len(run.texts), step):
        rows = orjson.loads(b"[%b]" % b",".join(run.texts[row : row + step]))
        cells: list[Any] = list(chain.from_iterable(rows))
        piece = slice(row * width, row * width + len(cells))
        if set(map(type, cells)) == {float}:
            numbers[piece] = np.fromiter(cells, np.float64, len(cells))
        else:
            kind = kinds[piece]
            kind[:] = np.frombuffer(bytes(map(_KINDS.__getitem__, map(type, cells))), np.uint8)
            plain = cells.copy()
            for index in np.flatnonzero(kind == OTHER).tolist():
                plain[index] = _as_number(cells[index])
            numbers[piece] = np.array(plain, np.float64)
            kind[(kind == INTEGER) & (np.abs(numbers[piece]) >= 2.0**53)] = OTHER
            for index in np.flatnonzero(kind == OTHER).tolist():
                others.setdefault(index % width, []).append(cells[index])
        rest()
    shape = (len(run.texts), width)
    return numbers.reshape(shape), kinds.reshape(shape), others


def _as_number(value: Value) -> float:
    return math.nan if value is None or isinstance(value, str) else float(value)


def pack(run: RawRun, rest: Callable[[], None]) -> Iterator[BlockRow]:
    count = len(run.texts)
    width = len(run.qualities) // count
    numbers, kinds, others = _parse(run, width, rest)
    qualities = np.frombuffer(run.qualities, np.uint8).reshape(count, width)
    times: Integers = np.frombuffer(run.times, np.int64)
    sequences: Integers = np.frombuffer(run.sequences, np.int64)
    sequence_planes = columns.to_planes(np.diff(sequences))
    time_planes = columns.to_planes(np.diff(times))
    for part in range(part_count(width)):
        chosen = slice(part * BLOCK_COLUMNS, (part + 1) * BLOCK_COLUMNS)
        own_numbers, own_kinds = numbers.T[chosen].copy(), kinds.T[chosen].copy()
        own_qualities = qualities.T[chosen].copy()
        codings, codes = columns.encode(np.where(own_kinds <= INTEGER, own_numbers, 0.0))
        planes = columns.to_planes(np.diff(codes))
        depths = len(sequence_planes), len(time_planes), len(planes)
        head = _HEAD.pack(
            run.layout_id, run.sequences[0], run.times[0], part, count, len(codes), *depths
        )
        data = compress(
            [
                b"".join([head, *sequence_planes, *time_planes]),
                codings.tobytes() + codes[:, 0].astype("<i8").tobytes(),
                own_qualities.tobytes() + own_kinds.tobytes(),
                *planes,
                orjson.dumps([others.get(column, []) for column in range(width)[chosen]]),
            ]
        )
        summary = None
        if count >= SUMMARY_FROM_SCANS:
            summary = compress([head, _summarise(times, own_numbers, own_qualities)])
        yield BlockRow(
            run.sequences[0], part, run.layout_id, run.times[0], run.times[-1], summary, data
        )
        rest()


def part_count(width: int) -> int:
    return max(1, -(-width // BLOCK_COLUMNS))


def _summarise(times: Integers, numbers: Floats, qualities: Bytes) -> bytes:
    gaps = np.isnan(numbers)
    lowest = np.where(gaps, np.inf, numbers).argmin(axis=1)
    highest = np.where(gaps, -np.inf, numbers).argmax(axis=1)
    rows = np.stack([lowest, highest, gaps.argmax(axis=1)], axis=1)
    each = np.arange(len(numbers))[:, None]
    summary = np.empty(len(numbers), _SUMMARY)
    summary["values"] = numbers[each, rows[:, :2]]
    summary["offsets"] = times[rows] - times[0]
    summary["offsets"][~gaps.any(axis=1), 2] = _NO_GAP
    summary["qualities"] = qualities[each, rows]
    return summary.tobytes()


def _checked_head(data: bytes, layout_id: int, first_seq: int, part: int) -> tuple[int, ...]:
    """A sound block must also be the one that was asked for."""
    layout, sequence, time, own_part, *sizes = _HEAD.unpack_from(data)
    if (layout, sequence, own_part) != (layout_id, first_seq, part):
        raise DamagedRecord("it is in the wrong place")
    return time, *sizes


def summary_samples(
    sealed: object, layout_id: int, first_seq: int, column: int
) -> list[tuple[int, float, int]]:
    """Time, value and quality of a column's lowest and highest readings, and of its first gap."""
    data = decompress(sealed)
    part, index = divmod(column, BLOCK_COLUMNS)
    start = _checked_head(data, layout_id, first_seq, part)[0]
    low, high, low_at, high_at, gap_at, low_quality, high_quality, gap_quality = (
        _SUMMARY_ENTRY.unpack_from(data, _HEAD.size + index * _SUMMARY_ENTRY.size)
    )
    samples = [(start + low_at, low, low_quality), (start + high_at, high, high_quality)]
    if gap_at != _NO_GAP:
        samples.append((start + gap_at, math.nan, gap_quality))
    return samples


class Block:
    """A decompressed block, whose columns are decoded on request."""

    def __init__(self, sealed: object, layout_id: int, first_seq: int, part: int) -> None:
        data = decompress(sealed)
        start, count, width, *depths = _checked_head(data, layout_id, first_seq, part)
        octets, offset = np.frombuffer(data, np.uint8), _HEAD.size

        def take(*shape: int) -> Bytes:
            nonlocal offset
            offset += (size := math.prod(shape))
            return octets[offset - size : offset].reshape(shape)

        self.width = width
        self._first_seq = first_seq
        self._sequence_planes = take(depths[0], count - 1)
        self.times = _add_up(np.array([start]), take(depths[1], count - 1))
        self._codings = take(width)
        self._firsts = take(width * 8).view("<i8")
        self.qualities = take(width, count)
        self.kinds = take(width, count)
        self._planes = take(depths[2], width, count - 1)
        self._others = data[offset:]

    def sequences(self) -> Integers:
        return _add_up(np.array([self._first_seq]), self._sequence_planes)

    def numbers(self, chosen: list[int]) -> Floats:
        codes = _add_up(self._firsts[chosen, None], self._planes[:, chosen])
        return columns.decode(self._codings[chosen], codes)

    def others(self, column: int) -> dict[int, Value]:
        rows = np.flatnonzero(self.kinds[column] == OTHER).tolist()
        return dict(zip(rows, orjson.loads(self._others)[column], strict=True)) if rows else {}

    def curve(self, column: int) -> Floats:
        """One column for a chart: NaN where there is no number."""
        numbers = np.where(self.kinds[column] <= INTEGER, self.numbers([column])[0], np.nan)
        for row, value in self.others(column).items():
            numbers[row] = _as_number(value)
        return numbers


def _add_up(firsts: Integers, planes: Bytes) -> Integers:
    return np.concatenate([firsts, columns.from_planes(planes)], axis=-1).cumsum(axis=-1)


class Run:
    """Chosen columns of a run's blocks. They stay in arrays until a scan is asked for."""

    def __init__(self, layout: Layout, parts: Sequence[tuple[Block, list[int]]]) -> None:
        self.layout = layout
        self.times = parts[0][0].times
        self._numbers = np.concatenate([block.numbers(chosen) for block, chosen in parts]).T
        self._qualities = np.concatenate([b.qualities[chosen] for b, chosen in parts]).T.tobytes()
        self._not_floats: list[tuple[int, bytes, dict[int, Value]]] = []
        first = 0
        for block, chosen in parts:
            for index in np.flatnonzero(block.kinds[chosen].any(axis=1)).tolist():
                kinds = block.kinds[chosen[index]].tobytes()
                others = block.others(chosen[index]) if OTHER in kinds else {}
                self._not_floats.append((first + index, kinds, others))
            first += len(chosen)

    def scan(self, row: int) -> Scan:
        values = self._numbers[row].tolist()
        for column, kinds, others in self._not_floats:
            if kind := kinds[row]:
                values[column] = int(values[column]) if kind == INTEGER else others.get(row)
        qualities = self._qualities[row * len(values) : (row + 1) * len(values)]
        return Scan(self.layout, self.times.item(row), values, qualities)
