"""Reading with a size limit, and writing that never leaves half a file."""

import os
import shutil
import stat
import uuid
from pathlib import Path

from jaxcert._errors import InputError

PathLike = str | os.PathLike[str]


def read_bytes(path: PathLike, what: str, limit: int) -> bytes:
    """The content of a file of at most `limit` bytes. `what` names the file's role in messages."""
    try:
        with open(path, "rb") as file:
            content = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"Cannot read the {what} {os.fspath(path)!r}: {error.strerror}.") from error
    if len(content) > limit:
        raise InputError(f"The {what} {os.fspath(path)!r} is larger than the limit of {limit // 2**20} MiB.")
    return content


def require_writable(path: PathLike) -> None:
    """Refuse an output path before any work is spent on what would go there."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"Cannot write {str(target)!r}: it is a folder. Give a file name.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {str(target)!r}: the folder {str(target.parent)!r} does not exist.")
    if not target.exists() and not os.access(target.parent, os.W_OK):
        raise InputError(f"Cannot write {str(target)!r}: the folder {str(target.parent)!r} is read-only.")


def write_atomically(path: PathLike, content: bytes) -> None:
    """Replace the file at `path` in one step. On any failure an earlier file stays whole."""
    require_writable(path)
    try:
        if os.path.exists(path) and not stat.S_ISREG(os.stat(path).st_mode):
            Path(path).write_bytes(content)  # A pipe or a device must not be replaced by a file.
        else:
            _replace(Path(path).resolve(), content)
    except OSError as error:
        raise InputError(f"Cannot write {os.fspath(path)!r}: {error.strerror or error}.") from error


def _replace(target: Path, content: bytes) -> None:
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
