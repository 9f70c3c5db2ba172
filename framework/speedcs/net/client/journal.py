"""The journal of one host's requests and replies, from which a replacement is rebuilt."""

import shutil
import struct
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

import xxhash

from speedcs.errors import RunError

#: A request's operation, arguments and attachments.
RequestParts = tuple[str, bytes, Sequence[Any]]
DIGEST_BYTES = 16
#: The sizes of the operation, arguments, result and digests, and two counts of attachments.
_HEAD = struct.Struct("<6I")


class Exchange(NamedTuple):
    """A request and its reply."""

    op: str
    args: bytes
    attachments: Sequence[Any]
    result: Any
    #: The `fingerprint` of the reply's attachments, and these themselves if they are kept.
    digests: bytes
    returned: Sequence[Any]


def fingerprint(attachments: Sequence[Any]) -> bytes:
    return b"".join([xxhash.xxh3_128_digest(data) for data in attachments])


class ReplayJournal:
    """Its file has no name, so it vanishes however the process ends."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        #: Whether the replies' attachments are written too, and not only their digests.
        self.keeps_attachments = False
        self._unwritten: list[tuple[RequestParts, tuple[Any, Sequence[Any]]]] = []
        self._at_end = True
        with self._explaining():
            self._file = self._new_file()

    def _new_file(self) -> IO[bytes]:
        return tempfile.TemporaryFile(dir=self._folder, buffering=1 << 16)

    def append(self, request: RequestParts, reply: tuple[Any, Sequence[Any]]) -> None:
        """Keep an exchange until `flush`."""
        self._unwritten.append((request, reply))

    def flush(self) -> None:
        write = self._file.write
        try:
            for (op, args, attachments), (result, returned) in self._unwritten:
                if attachments or returned or not self._at_end:
                    kept = returned if self.keeps_attachments else ()
                    self.write(Exchange(op, args, attachments, result, fingerprint(returned), kept))
                else:  # what `write` would do, written out for the commonest exchange
                    head = _HEAD.pack(len(op), len(args), len(result), 0, 0, 0)
                    write(b"".join((head, op.encode(), args, result)))
        except OSError as error:
            raise self._error(error) from None
        self._unwritten = []

    def write(self, exchange: Exchange) -> None:
        op, args, attachments, result, digests, returned = exchange
        sizes = len(op), len(args), len(result), len(digests), len(attachments), len(returned)
        file = self._file
        try:
            if not self._at_end:
                file.seek(0, 2)
                self._at_end = True
            file.write(b"".join((_HEAD.pack(*sizes), op.encode(), args, result, digests)))
            for data in (*attachments, *returned):
                file.writelines((len(data).to_bytes(4, "little"), data))
        except OSError as error:
            raise self._error(error) from None

    def size(self) -> int:
        self.flush()
        with self._explaining():
            return self._file.seek(0, 2)

    def read(self, start: int = 0, stop: int | None = None) -> Iterator[Exchange]:
        """The exchanges between two values of `size`."""
        file, size = self._file, self.size()
        with self._explaining():
            while start < (size if stop is None else stop):
                self._at_end = False
                file.seek(start)
                *sizes, sent, returned = _HEAD.unpack(file.read(_HEAD.size))
                op, args, result, digests = map(file.read, sizes)
                count = sent + returned
                frames = [file.read(int.from_bytes(file.read(4), "little")) for _ in range(count)]
                start = file.tell()
                yield Exchange(op.decode(), args, frames[:sent], result, digests, frames[sent:])

    def cut(self, unwanted: Callable[[Exchange], bool]) -> RequestParts | None:
        """Drop all from the first unwanted exchange on, and return its request."""
        kept = 0
        for exchange in self.read():
            if unwanted(exchange):
                self._file.truncate(self._file.seek(kept))
                return exchange[:3]
            kept = self._file.tell()
        return None

    def drop_before(self, position: int) -> None:
        """Keep only what follows a value of `size`."""
        self.flush()
        with self._explaining(), self._file as old:
            self._file = self._new_file()
            old.seek(position)
            shutil.copyfileobj(old, self._file)

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise self._error(error) from None

    def _error(self, error: OSError) -> RunError:
        return RunError(
            f"cannot keep the recovery journal in {self._folder or tempfile.gettempdir()}: "
            f"{error.strerror}. Make room there, or give --retries 0 to run without it"
        )

    def close(self) -> None:
        with suppress(OSError):  # its last bytes are of no use now
            self._file.close()
