"""Telling whether a file has changed."""

import os

from v2xstack import InputFileError


def version_of(path: str) -> object:
    """It changes with the file, so that what was read from it can be cached."""
    try:
        status = os.stat(path)
    except OSError as error:
        raise InputFileError(f"{path}: {error.strerror}") from None
    return status.st_ino, status.st_size, status.st_ctime_ns
