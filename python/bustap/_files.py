"""Output files, whose kind is told by their extension."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, BinaryIO

from bustap import _core
from bustap.errors import CaptureError

if TYPE_CHECKING:
    from collections.abc import Iterator

Path = str | os.PathLike[str]

CAPTURES = (".pcap", ".pcapng")
TABLES = (".csv", ".jsonl", ".parquet")


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Turns the system's errors into one line that names the file."""
    try:
        yield
    except OSError as error:
        raise CaptureError(f"{os.fspath(path)}: {(error.strerror or str(error)).lower()}") from error


def checked_extension(path: Path, allowed: tuple[str, ...], inputs: Iterable[Path | int | None] = ()) -> str:
    extension = os.path.splitext(path)[1].lower()
    if extension not in allowed:
        raise CaptureError(f"{os.fspath(path)}: the name must end in {', '.join(allowed)}")
    refuse_to_overwrite(path, inputs)
    return extension


def refuse_to_overwrite(path: Path, inputs: Iterable[Path | int | None]) -> None:
    for source in inputs:
        try:
            is_same = source is not None and os.path.samestat(os.stat(source), os.stat(path))
        except OSError:
            continue
        if is_same:
            raise CaptureError(f"{os.fspath(path)}: that is the input; write to another file")


class TableFile:
    """Batches of frames or of values, as CSV, JSON lines or Parquet."""

    def __init__(self, path: Path, printer: Callable[[str], Any], empty: Any) -> None:
        self._path = path
        self._parquet: _core.Parquet | None = None
        self._text: BinaryIO | None = None
        extension = os.path.splitext(path)[1].lower()
        if extension == ".parquet":
            self._parquet = _core.Parquet(os.fspath(path), empty.table())
            return
        self._printer = printer(extension[1:])
        with naming(path):
            self._text = open(path, "wb")  # noqa: SIM115 - open until close()
        self.write(empty)

    def write(self, batch: Any) -> None:
        if self._parquet:
            self._parquet.write(batch.table())
        if self._text:
            with naming(self._path):
                self._text.write(self._printer.render(batch))
                self._text.flush()

    def close(self) -> None:
        with naming(self._path):
            if file := self._parquet or self._text:
                file.close()


def frame_file(
    path: Path,
    inputs: Iterable[Path | int | None] = (),
    rotate_bytes: int | None = None,
    rotate_seconds: float | None = None,
) -> _core.Pcap | TableFile:
    rotates = rotate_bytes is not None or rotate_seconds is not None
    extension = checked_extension(path, CAPTURES if rotates else CAPTURES + TABLES, inputs)
    if extension in CAPTURES:
        return _core.Pcap(os.fspath(path), extension == ".pcapng", rotate_bytes, rotate_seconds)
    return TableFile(path, lambda format: _core.Printer(format, False), _core.Frames([]))
