"""The lock on a store. It is the system's own, so it ends with its process, however that ends."""

import errno
import os
import sys
import warnings
from pathlib import Path

from gpu_sali.errors import SaliError, SaliWarning

_HELD = (errno.EAGAIN, errno.EWOULDBLOCK, errno.EACCES, errno.EDEADLK)


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


class Lock:
    """On the store at `path`, which the user calls `name`."""

    def __init__(self, path: Path, name: Path) -> None:
        self.path, self.name = path, name
        self._descriptor: int | None = None

    def acquire(self) -> None:
        """Take the lock.

        Where the file system has none, go on without: a marker file would outlive a kill.
        """
        self._descriptor = os.open(self.path / ".lock", os.O_RDWR | os.O_CREAT, 0o666)
        try:
            _lock(self._descriptor)
        except OSError as error:
            self.release()
            if error.errno in _HELD:
                raise self.in_use() from None
            message = (
                f"The file system of '{self.name}' gives no locks ({error.strerror}), "
                "so nothing stops a second "
                "run from writing there too. Start only one at a time."
            )
            warnings.warn(message, SaliWarning, stacklevel=2)

    def release(self) -> None:
        """Give it up, if it is held."""
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None

    def in_use(self) -> SaliError:
        """The message for a store that another run holds."""
        return SaliError(f"'{self.name}' is in use by another run. Wait for it, or choose another output.")
