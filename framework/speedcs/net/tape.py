"""The journal of one host's requests and replies, from which a replacement is rebuilt."""

import struct
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import xxhash

from speedcs.errors import RunError


def fingerprint(attachments: Sequence[Any]) -> bytes:
    return b"".join([xxhash.xxh3_128_digest(data) for data in attachments])


class Tape:
    """Lists of frames in a file that has no name, so it vanishes however the process ends."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        try:
            self._file = tempfile.TemporaryFile(dir=folder, buffering=1 << 16)  # noqa: SIM115
        except OSError as error:
            raise self._trouble(error) from None

    def append(self, frames: Sequence[Any]) -> None:
        try:
            write = self._file.write
            write(struct.pack(f"<{len(frames) + 1}I", len(frames), *map(len, frames)))
            for frame in frames:
                write(frame)
        except OSError as error:
            raise self._trouble(error) from None

    def read(self) -> Iterator[list[bytes]]:
        file = self._file
        try:
            file.seek(0)
            while head := file.read(4):
                count = int.from_bytes(head, "little")
                yield [file.read(n) for n in struct.unpack(f"<{count}I", file.read(4 * count))]
        except OSError as error:
            raise self._trouble(error) from None

    def _trouble(self, error: OSError) -> RunError:
        return RunError(
            f"cannot keep the recovery journal in {self._folder or tempfile.gettempdir()}: "
            f"{error.strerror}. Make room there, or give --retries 0 to run without it"
        )

    def close(self) -> None:
        with suppress(OSError):  # its last bytes are of no use now
            self._file.close()
