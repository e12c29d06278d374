"""Putting a payload together from frames that come in any order, or not at all."""

import hashlib
import io

from swipt_phy.chain.transmitter import Transmitter
from swipt_phy.sdr.receive.frames import DecodedFrame


class PayloadAssembler:
    def __init__(self, transmitter: Transmitter, n_bytes: int, sha256: str) -> None:
        self._transmitter = transmitter
        self._n_bytes = n_bytes
        self._sha256 = sha256
        self._buffer = io.BytesIO()  # hands over its bytes without a second copy
        self._stops: dict[int, int] = {}  # of each block that arrived, by its start

    def add(self, frame: DecodedFrame) -> None:
        """Store the bytes of each code block that passed its CRC, the first time that it does."""
        for number, stream in frame.streams.items():
            code = self._transmitter.codecs[number].code
            if code is None:
                continue
            offset = self._transmitter.payload_offset(frame.number, number)
            edges = code.block_edges.tolist()
            for block, is_good in enumerate(stream.block_ok.tolist()):
                start = offset + edges[block]
                stop = min(offset + edges[block + 1], self._n_bytes)
                if is_good and start < stop and start not in self._stops:
                    self._stops[start] = stop
                    self._buffer.seek(start)
                    self._buffer.write(stream.payload[start - offset : stop - offset].data)

    def finish(self) -> tuple[bytes, tuple[tuple[int, int], ...], bool]:
        """Return the payload, its missing ranges, and whether it came whole but with the wrong hash.

        With the wrong hash any byte may be the wrong one, so all count as missing.
        """
        missing = []
        position = 0
        for start, stop in [*sorted(self._stops.items()), (self._n_bytes, self._n_bytes)]:
            if start > position:
                missing.append((position, start))
            position = stop
        if missing and missing[-1][1] == self._n_bytes:
            # Writing the last byte fills the buffer up with zeros.
            self._buffer.seek(self._n_bytes - 1)
            self._buffer.write(b"\0")
        data = self._buffer.getvalue()
        if not missing and hashlib.sha256(data).hexdigest() != self._sha256:
            return bytes(self._n_bytes), ((0, self._n_bytes),), True
        return data, tuple(missing), False
