"""Replacing a file so that a crash or a full disk leaves the old one whole."""

import contextlib
import os
import stat
from pathlib import Path


def write_atomically(path: Path, content: bytes) -> None:
    target = path.resolve()
    # The draft has a fixed name, so that killed processes leave at most one behind.
    draft = target.with_name(target.name + ".partial")
    try:
        draft.unlink(missing_ok=True)
        old = target.stat() if target.exists() else None
        # Others must never have more access to the draft than to the old file, even for a moment.
        mode = 0o666 if old is None else stat.S_IMODE(old.st_mode) | stat.S_IWUSR
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            if old is not None:
                _copy_permissions(old, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except BaseException as error:
        with contextlib.suppress(OSError):
            draft.unlink()
        if isinstance(error, OSError):
            raise OSError(error.errno, error.strerror, str(path)) from error
        raise
    _sync_folder(target.parent)


def _copy_permissions(old: os.stat_result, draft: Path) -> None:
    """Gives the draft the old file's group, owner and mode, as far as the system allows."""
    if hasattr(os, "chown"):
        # The owner -1 changes only the group, which needs fewer rights than changing both.
        for owner in (-1, old.st_uid):
            with contextlib.suppress(OSError):
                os.chown(draft, owner, old.st_gid)
    with contextlib.suppress(OSError):
        draft.chmod(stat.S_IMODE(old.st_mode))


def _sync_folder(folder: Path) -> None:
    """Makes the rename survive a power cut. Windows and some network file systems cannot."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
