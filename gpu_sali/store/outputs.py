"""Writing an output safely: checked before the work, and published whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gpu_sali.errors import SaliError


def unwritable(path: Path, error: OSError) -> SaliError:
    """The message for an output that the system refused."""
    return SaliError(
        f"Cannot write '{path}': {error.strerror or error}. Choose another place, or free some space."
    )


@contextmanager
def staging(path: Path) -> Iterator[Path]:
    """A new folder beside `path`, from which a rename publishes. It is removed afterwards."""
    try:
        folder = Path(tempfile.mkdtemp(prefix=".gpu-sali-", dir=path.parent))
    except FileNotFoundError:
        raise SaliError(
            f"Cannot write '{path}': the folder '{path.parent}' does not exist or takes no files. "
            "Create it, or choose another."
        ) from None
    except OSError as error:
        raise unwritable(path, error) from None
    try:
        yield folder
    except OSError as error:
        raise unwritable(path, error) from None
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def check_writable(path: Path) -> None:
    """Refuse a place where no file can be made."""
    if os.path.isdir(path):
        raise SaliError(f"'{path}' is a folder. Name a file.")
    with staging(path) as folder:
        (folder / path.name).touch()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary file to write, which becomes `path` if all goes well."""
    with staging(path) as folder:
        yield folder / path.name
        (folder / path.name).replace(path)
