"""Regroups a file's records by meter, on disk, so that memory does not grow with the file."""

from collections.abc import Iterator
from typing import IO

import numpy as np

from timeseries.errors import InputError
from timeseries.readers.records import RECORD
from timeseries.tables import limits

GROUP_RECORDS = 100_000
_BUCKETS = 2048


class Spool:
    def __init__(self, scratch: IO[bytes]) -> None:
        self._scratch = scratch
        # For each batch written, the position at which each bucket of meters begins.
        self._batches: list[np.ndarray] = []
        self._sizes = np.zeros(_BUCKETS, dtype=np.int64)
        self.count = 0

    def add(self, records: np.ndarray) -> None:
        buckets = (records["meter"] % _BUCKETS).astype(np.int16)
        sizes = np.bincount(buckets, minlength=_BUCKETS)
        self._scratch.write(records.take(np.argsort(buckets, kind="stable")).view(np.uint8).data)
        self._batches.append((self.count + np.r_[0, sizes.cumsum()]).astype(np.int32))
        self._sizes += sizes
        self.count += len(records)
        if self.count > limits.MAX_STREAMED_ROWS:
            raise InputError(f"The file has over {limits.MAX_STREAMED_ROWS:,} values. Split it.")
        if self._sizes.max() > limits.MAX_READINGS_PER_METER:
            most = limits.MAX_READINGS_PER_METER
            raise InputError(f"The file has over {most:,} values for one meter. Split it.")

    def groups(self) -> Iterator[np.ndarray]:
        """Records of whole meters, each meter's in the file's order."""
        first = size = 0
        for bucket, bucket_size in enumerate(self._sizes.tolist()):
            if size and bucket_size and size + bucket_size > GROUP_RECORDS:
                yield self._read(first, bucket, size)
                first, size = bucket, 0
            size += bucket_size
        if size:
            yield self._read(first, _BUCKETS, size)

    def _read(self, first: int, stop: int, size: int) -> np.ndarray:
        content = bytearray()
        for positions in self._batches:
            self._scratch.seek(int(positions[first]) * RECORD.itemsize)
            content += self._scratch.read(int(positions[stop] - positions[first]) * RECORD.itemsize)
        return np.frombuffer(content, RECORD, size)
