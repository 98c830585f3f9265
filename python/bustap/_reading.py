"""Reading files."""

from __future__ import annotations

import io
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from itertools import chain
from typing import IO, TYPE_CHECKING, Any

from bustap import _core
from bustap._progress import Progress
from bustap.errors import BuildError, BustapWarning

if TYPE_CHECKING:
    from bustap._capture import Capture

Source = str | os.PathLike[str] | bytes | bytearray | memoryview | IO[Any]
FieldSizes = tuple[int, int, int]


def warn(message: str) -> None:
    """Warns at the first caller outside bustap."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("bustap."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, BustapWarning, stacklevel=level)


def framing_options(
    baud: int | None,
    parity: str | None,
    stop_bits: int,
    framing: str | None,
    strict: bool,
    field_sizes: FieldSizes | None = None,
    data_bits: int = 8,
) -> _core.Options:
    if strict and baud is None:
        raise BuildError("strict: framing by silences needs the baud rate", "strict")
    line = None if baud is None else _core.Line(baud, parity, data_bits, stop_bits)
    return _core.Options(line, framing, strict, field_sizes)


def name_of(source: Source) -> str:
    if isinstance(source, str | os.PathLike):
        return os.fsdecode(source)
    name = getattr(source, "name", None)
    return name if isinstance(name, str) else "input"


def open_stream(source: Source, options: _core.Options) -> _core.Stream:
    if isinstance(source, str | os.PathLike):
        return _core.Stream.from_path(os.path.expanduser(source), options)
    if isinstance(source, bytes | bytearray | memoryview):
        return _core.Stream.from_reader(io.BytesIO(source).read, "input", len(source), options)
    if not hasattr(source, "read"):
        raise TypeError(f"expected a path, bytes or a file object, not {type(source).__name__}")
    # A pipe's bytes are taken as they come, rather than when a whole buffer is full.
    is_pipe = hasattr(source, "read1") and not source.seekable()
    return _core.Stream.from_reader(getattr(source, "read1" if is_pipe else "read"), name_of(source), None, options)


def batches(
    stream: _core.Stream, progress: Progress | None = None, tell: Callable[[str], None] = warn
) -> Iterator[_core.Frames]:
    try:
        while (batch := stream.next_batch()) is not None:
            if progress:
                progress.show(stream.progress())
            yield batch
            for message in stream.take_warnings():
                if progress:
                    progress.clear()
                tell(message)
    finally:
        if progress:
            progress.clear()
        stream.close()


def read(
    source: Source,
    *,
    baud: int | None = None,
    parity: str | None = None,
    stop_bits: int = 1,
    framing: str | None = None,
    strict: bool = False,
    field_sizes: FieldSizes | None = None,
) -> Capture:
    """Reads every frame of a pcap, a pcapng, a text log or a raw dump, whichever its content shows it to be.

    Args:
        source: a path, the file's bytes, or a file object.
        baud: a serial line's speed. It is not needed to find frames, but it sharpens their times.
        parity: none, even or odd. With `stop_bits` it gives a character's length, which is otherwise 11 bits.
        framing: rtu, ascii, mbap or apci, to force one.
        strict: cuts RTU at silences alone, as the standard does.
        field_sizes: the bytes of IEC 104's cause, common address and IOA, if they are not (2, 2, 3).

    A file that is cut short gives its frames and a `BustapWarning`. One that cannot be used raises `CaptureError`.
    """
    from bustap._capture import Capture

    options = framing_options(baud, parity, stop_bits, framing, strict, field_sizes)
    stream = open_stream(source, options)
    progress = Progress(name_of(source))
    try:
        while stream.advance():
            progress.show(stream.progress())
    finally:
        progress.clear()
    for message in stream.take_warnings():
        warn(message)
    path = os.path.abspath(os.path.expanduser(name_of(source)))
    return Capture._of(stream.finish(), path)


def iter_frames(
    source: Source,
    *,
    filter: str | None = None,
    baud: int | None = None,
    parity: str | None = None,
    stop_bits: int = 1,
    framing: str | None = None,
    strict: bool = False,
    field_sizes: FieldSizes | None = None,
) -> Iterator[_core.Frame]:
    """As `read`, but a frame at a time and in constant memory. Only frames that match `filter` are given."""
    wanted = _core.Filter(filter) if filter else None
    options = framing_options(baud, parity, stop_bits, framing, strict, field_sizes)
    found = batches(open_stream(source, options))
    return chain.from_iterable(map(wanted.apply, found) if wanted else found)
