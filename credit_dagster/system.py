"""All that differs between Linux, macOS and Windows."""

import ctypes
import os
import shlex
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

REPLACE_SECONDS = 20.0
_WINDOWS_DEVICES = {"CON", "PRN", "AUX", "NUL", *(f"{port}{n}" for port in ("COM", "LPT") for n in range(10))}


def replace(source: Path, target: Path) -> None:
    """Rename over `target`. Windows refuses while any program has either open, as a virus scanner briefly does."""
    deadline = time.monotonic() + REPLACE_SECONDS
    while True:
        try:
            os.replace(source, target)
            return
        except PermissionError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.2)


def copy_durably(source: Path, target: Path) -> None:
    """Copy a file that nobody has open, and wait until the copy is on the disk."""
    shutil.copyfile(source, target)
    with target.open("r+b") as copy:
        os.fsync(copy.fileno())


def release_cached_pages(path: Path) -> None:
    """Of a file that is about to be replaced. Its successor is written much faster to memory that was just in use."""
    if sys.platform == "linux":
        with suppress(OSError), path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def is_reserved_name(stem: str) -> bool:
    """Whether Windows forbids a file of this name, whatever its suffix. CON is a real ticker."""
    return stem.upper() in _WINDOWS_DEVICES


def release_free_memory() -> None:
    """glibc keeps what each thread has freed, which can come to a gigabyte. Other C libraries lack the call."""
    if sys.platform == "linux":
        with suppress(AttributeError):
            ctypes.CDLL(None).malloc_trim(0)


def change_stamp(status: os.stat_result) -> int:
    """A number that moves whenever a file is written, on POSIX even by a copy that keeps its modification time."""
    if sys.platform == "win32":  # There, st_ctime is the time of creation.
        return status.st_mtime_ns ^ status.st_ctime_ns
    return status.st_ctime_ns


def shell_word(text: Path | str) -> str:
    """A path as it must be typed in the system's shell."""
    return subprocess.list2cmdline([str(text)]) if sys.platform == "win32" else shlex.quote(str(text))


def stop_on_request() -> None:
    """Let Ctrl-C and a service manager's request both raise KeyboardInterrupt, in a background job too."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)


def interrupt_this_process() -> None:
    signal.raise_signal(signal.SIGINT)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C or a cancel back until the block ends."""
    with ExitStack() as afterwards, ExitStack() as handlers:
        with suppress(ValueError):  # Only the main thread is interrupted, and only it may set handlers.
            for number in (signal.SIGINT, signal.SIGTERM):
                usual = signal.signal(number, lambda sent, _: afterwards.callback(signal.raise_signal, sent))
                handlers.callback(signal.signal, number, usual)
        yield
