"""Raw samples through standard input, standard output and named pipes, in blocks as they come."""

import io
import math
import os
import signal
import stat
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt

from swipt_phy.base.arrays import Samples
from swipt_phy.base.errors import InputError
from swipt_phy.base.notices import Notice
from swipt_phy.inputs import StrPath
from swipt_phy.iq.damage import errors_naming
from swipt_phy.iq.formats import parse_format
from swipt_phy.iq.health import Health

STANDARD_STREAM = "-"
_PIPE_BYTES = 2**20  # the largest pipe that Linux grants any user, and the most that one read takes
_POLL_S = 0.1


def is_pipe(path: StrPath) -> bool:
    """Say whether a path is `-` or a named pipe. It is not opened, since that waits for the other end."""
    if os.fspath(path) == STANDARD_STREAM:
        return True
    try:
        return stat.S_ISFIFO(Path(path).stat().st_mode)
    except (OSError, ValueError):
        return False


def widen_pipe(pipe: io.FileIO) -> None:
    """Enlarge a pipe's buffer, where the system allows it. The usual 64 KiB last under 1 ms at 20 MS/s."""
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError):  # a redirected file, or a user who has many large pipes
            fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)


class PipeReader:
    """One channel of interleaved I and Q values, scaled as those of a `Capture`. It can be read once.

    Attributes:
        path: the named pipe, or `<stdin>`, for messages and results.
        n_samples: how many have come so far.
        health: what has been seen of clipped and invalid samples so far.
    """

    def __init__(
        self,
        path: StrPath,
        format: str | None,
        sample_rate_hz: float | None,
        *,
        default_rate_hz: float | None = None,
    ) -> None:
        """`format` and `sample_rate_hz` are the user's. A default rate is assumed with a warning."""
        self._is_standard_input = os.fspath(path) == STANDARD_STREAM
        self.path = Path("<stdin>" if self._is_standard_input else path)
        self._warnings: list[str] = []
        if format is None:
            raise InputError("--format: a pipe does not say how its samples are stored; give cf32, cs16, ...")
        self.format = parse_format(format)
        if sample_rate_hz is None:
            if default_rate_hz is None:
                raise InputError("--sample-rate: a pipe does not say at what rate its samples were taken")
            sample_rate_hz = default_rate_hz
            text = f"a pipe gives no rate, so {sample_rate_hz:.10g} samples/s is assumed; see --sample-rate"
            self._warnings.append(Notice(text, "other", code="sample-rate-assumed"))
        if not 0 < sample_rate_hz < math.inf:
            raise InputError(
                f"--sample-rate: must be a positive number of samples a second, not {sample_rate_hz}"
            )
        self.sample_rate_hz = float(sample_rate_hz)
        self.n_samples = 0
        self.health = Health(self.format)
        self._is_waiting = False
        self._is_interrupted = False

    @property
    def warnings(self) -> list[str]:
        return self._warnings + self.health.warnings()

    @property
    def is_interrupted(self) -> bool:
        """Whether Ctrl-C has ended the input."""
        return self._is_interrupted

    def blocks(self) -> Iterator[Samples]:
        """Yield the whole samples of each read in a new array, until the input ends. None is empty."""
        sample_bytes = 2 * self.format.dtype.itemsize
        buffer = memoryview(bytearray(_PIPE_BYTES))
        n_spare = 0  # bytes at the buffer's start, of a sample that the last read cut
        with errors_naming(self.path):
            pipe = self._open()
        if pipe is None:
            return
        with pipe:
            while n_read := self._read_into(buffer[n_spare:], pipe):
                n_filled = n_spare + n_read
                n_spare = n_filled % sample_bytes
                n_whole = n_filled - n_spare
                samples = self.format.decode(np.frombuffer(buffer[:n_whole], self.format.dtype))
                buffer[:n_spare] = buffer[n_whole:n_filled]
                if samples.size:
                    self.health.inspect(samples)
                    self.n_samples += samples.size
                    yield samples
        if n_spare and not self._is_interrupted:
            text = f"the stream is truncated: it ends {n_spare} bytes into a sample"
            self._warnings.append(Notice(text, "other", code="truncated-file"))

    @contextmanager
    def ending_on_interrupt(self) -> Iterator[None]:
        """Within this, a first Ctrl-C ends `blocks` as the end of input does, and a second one aborts.

        Work on a block is never cut short by the first, so whoever takes the blocks can still finish.
        """

        def on_interrupt(*_: object) -> None:
            is_repeated = self._is_interrupted
            self._is_interrupted = True
            if is_repeated:
                raise KeyboardInterrupt
            if self._is_waiting:
                raise _WaitEndedError

        is_main_thread = threading.current_thread() is threading.main_thread()
        if not is_main_thread or signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
            yield  # no Ctrl-C comes here
            return
        previous_handler = signal.signal(signal.SIGINT, on_interrupt)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, previous_handler)

    @contextmanager
    def _waiting(self) -> Iterator[None]:
        """Mark a call that may wait for ever. Ctrl-C leaves it by `_WaitEndedError`."""
        self._is_waiting = True
        try:
            if self._is_interrupted:
                raise _WaitEndedError
            yield
        finally:
            self._is_waiting = False

    def _open(self) -> io.FileIO | None:
        """Return the pipe once it has a writer, or None after Ctrl-C."""
        if self._is_standard_input and (sys.stdin is None or sys.stdin.isatty()):
            raise InputError("no samples are piped in; put the program that makes them, and a |, in front")
        source = sys.stdin.fileno() if self._is_standard_input else self.path
        try:
            with self._waiting():
                pipe = io.FileIO(source, closefd=not self._is_standard_input)
        except _WaitEndedError:
            return None
        widen_pipe(pipe)
        return pipe

    def _read_into(self, buffer: memoryview, pipe: io.FileIO) -> int:
        """Wait for bytes, and return how many came: 0 at the end of input, and after Ctrl-C."""
        try:
            with self._waiting():
                n_read = pipe.readinto(buffer)
        except _WaitEndedError:
            return 0
        if n_read is None:
            raise InputError(f"{self.path}: is set not to block, so its samples cannot be waited for")
        return n_read


class _WaitEndedError(Exception):
    """Ctrl-C came during a wait for the pipe."""


class PipeWriter:
    """Writes stored values to standard output or a named pipe. It raises `BrokenPipeError` if nobody reads.

    Opening a named pipe waits for its reader. A thread does that, so that one program which holds both our
    input and our output may open them in either order.
    """

    def __init__(self, path: StrPath, is_interrupted: Callable[[], bool]) -> None:
        """A wait for the reader is given up once `is_interrupted` says so."""
        is_standard_output = os.fspath(path) == STANDARD_STREAM
        if is_standard_output and (sys.stdout is None or sys.stdout.isatty()):
            raise InputError("--out: raw samples cannot go to a terminal; pipe them into a program or a file")
        self.path = Path("<stdout>" if is_standard_output else path)
        self._is_interrupted = is_interrupted
        self._pipe: Future[io.FileIO] = Future()
        target = sys.stdout.fileno() if is_standard_output else self.path
        threading.Thread(target=self._open, args=[target], daemon=True).start()

    def write_stored(self, stored: npt.NDArray[Any]) -> None:
        pipe = self._opened()
        unwritten = stored.data.cast("B")
        while unwritten:
            n_written = pipe.write(unwritten)
            if n_written is None:
                raise InputError(f"{self.path}: is set not to block, so its reader cannot be waited for")
            unwritten = unwritten[n_written:]

    def close(self) -> None:
        """Give the reader its end of input. A reader that has not come yet is not waited for."""
        wait([self._pipe], _POLL_S)
        self._pipe.add_done_callback(lambda pipe: None if pipe.exception() else pipe.result().close())

    def _open(self, target: int | Path) -> None:
        try:
            pipe = io.FileIO(target, "w", closefd=isinstance(target, Path))
        except OSError as error:
            self._pipe.set_exception(error)
            return
        widen_pipe(pipe)
        self._pipe.set_result(pipe)

    def _opened(self) -> io.FileIO:
        while not self._pipe.done():
            if self._is_interrupted():
                raise BrokenPipeError
            wait([self._pipe], _POLL_S)
        return self._pipe.result()


def by_channel(blocks: Iterator[Samples], n_channels: int) -> Iterator[Samples]:
    """Part channels that are interleaved sample by sample. Yield (n_channels, n), with whole instants."""
    spare = np.zeros(0, np.complex64)
    for block in blocks:
        samples = np.concatenate([spare, block]) if spare.size else block
        n_whole = samples.size - samples.size % n_channels
        spare = samples[n_whole:]
        yield samples[:n_whole].reshape(-1, n_channels).T
