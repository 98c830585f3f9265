"""Small captures and maps to try bustap on. All the captures are simulated.

>>> import bustap
>>> len(bustap.read(bustap.samples.path("meter.pcapng"))) > 0
True
"""

from pathlib import Path as _Path

from bustap.errors import CaptureError as _CaptureError

__all__ = ["names", "path"]


def names() -> list[str]:
    """The samples' file names."""
    return sorted(file.name for file in _Path(__file__).parent.iterdir() if not file.name.startswith("_"))


def path(name: str) -> _Path:
    """Where a sample is."""
    if name not in names():
        raise _CaptureError(f"there is no sample {name!r}; there are {', '.join(names())}")
    return _Path(__file__).with_name(name)
