"""CURVE keys. Each party has a folder with its own key and the public keys that it trusts."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import zmq
from zmq.utils import z85

from speedcs.data.text import decode_text, read_bytes
from speedcs.errors import InputError

NAME_PATTERN = r"\w[\w.-]{0,99}"


class Keys:
    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        path = self.folder / "secret.key"
        if not path.is_file():
            inner = sorted(found.parent for found in self.folder.glob("*/secret.key"))
            hint = f"Name one party's folder, such as {inner[0]}" if inner else "Run `speedcs keys`"
            raise InputError(f"{self.folder} holds no secret.key. {hint}")
        if os.name == "posix" and path.stat().st_mode & 0o077:
            raise InputError(f"other users can read {path}. Run: chmod 600 {path}")
        self.secret = _read_key(path)
        self.public = zmq.curve_public(self.secret.encode()).decode()
        self.trusted()

    def trusted(self) -> dict[str, str]:
        """The allow-list by name. It is read each time, so a change needs no restart."""
        paths = sorted((self.folder / "trusted").glob("[!.]*.key"))
        return {path.stem: _read_key(path) for path in paths}

    def registry_key(self) -> str:
        if key := self.trusted().get("registry"):
            return key
        path = self.folder / "trusted" / "registry.key"
        raise InputError(f"{path} is missing. Copy the registry's public.key there")


class TemporaryKeys(Keys):
    """Keys that exist only in memory. They trust their own holder, and `others`."""

    def __init__(
        self, secret: str, others: dict[str, str] | None = None, registry: str = ""
    ) -> None:
        self.folder = Path("the keys of this run")
        self.secret, self.public = secret, zmq.curve_public(secret.encode()).decode()
        self.others = others or {}
        self._registry = registry or self.public

    def trusted(self) -> dict[str, str]:
        return {"": self.public} | self.others

    def registry_key(self) -> str:
        return self._registry


def new_secret() -> str:
    return zmq.curve_keypair()[1].decode()


def use_as_client(socket: Any, keys: Keys, server_key: str) -> None:
    socket.curve_secretkey = keys.secret.encode()
    socket.curve_publickey = keys.public.encode()
    socket.curve_serverkey = server_key.encode()


def load_keys(folder: str | os.PathLike[str] | None) -> Keys | None:
    return Keys(folder) if folder else None


def _read_key(path: Path) -> str:
    key = decode_text(read_bytes(path), str(path)).strip()
    try:
        if len(key) == 40 and z85.encode(z85.decode(key)).decode() == key:
            return key
    except Exception:  # z85 fails in several ways, and all mean the same
        pass
    raise InputError(f"{path} is not a CURVE key, which is one line of 40 characters")


def make_keys(root: Path, names: Sequence[str]) -> list[str]:
    """Give each name a folder, and return the names that are new.

    A new party trusts, and is trusted by, all parties in `root`. No key is ever replaced, and
    trust that was removed between older parties stays removed.
    """
    for name in names:
        if not re.fullmatch(NAME_PATTERN, name):
            raise InputError(f"{name!r} cannot name a key: use letters, digits, _, - and .")
    new = [name for name in dict.fromkeys(names) if not (root / name / "secret.key").exists()]
    try:
        root.mkdir(0o700, parents=True, exist_ok=True)
        for name in new:
            (root / name).mkdir(0o700, exist_ok=True)
            public, secret = zmq.curve_keypair()
            flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
            with open(os.open(root / name / "secret.key", flags, 0o600), "wb") as file:
                file.write(secret + b"\n")
            (root / name / "public.key").write_bytes(public + b"\n")
        parties = [path.parent for path in root.glob("*/public.key")]
        for party in parties:
            (party / "trusted").mkdir(exist_ok=True)
            for other in parties:
                if party.name in new or other.name in new:
                    target = party / "trusted" / f"{other.name}.key"
                    target.write_bytes((other / "public.key").read_bytes())
    except OSError as error:
        raise InputError(f"cannot write keys to {error.filename}: {error.strerror}") from None
    return new
