"""Files of tensors and plain values. Reading one runs no code."""

import io
import os
import zipfile
from pathlib import Path
from typing import Any

import torch

from artasr.formats.files import replacing


class DamagedFile(Exception):
    pass


def write_tensors(path: Path, content: dict[str, Any]) -> None:
    """The file is replaced whole or not at all, even if the disk fills or the machine fails."""
    buffer = io.BytesIO()  # torch's own file writer reports a full disk obscurely
    torch.save(content, buffer)
    with replacing(path) as temporary, temporary.open("wb") as file:
        file.write(buffer.getbuffer())
        file.flush()
        os.fsync(file.fileno())


def read_tensors(path: Path) -> Any:
    data = io.BytesIO(path.read_bytes())
    try:
        if zipfile.ZipFile(data).testzip() is not None:  # torch does not look at the checksums
            raise zipfile.BadZipFile
        data.seek(0)
        return torch.load(data, map_location="cpu", weights_only=True)
    except Exception as error:  # a broken archive or pickle can raise nearly anything
        raise DamagedFile from error
