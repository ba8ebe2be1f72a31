"""Files of plain data, with a kind, a version and a checksum, written whole or not at all."""

import hashlib
import json
import os
import shutil
import uuid
from pathlib import Path
from typing import Any, NamedTuple

MAX_BYTES = 2**27

PathLike = str | os.PathLike[str]


class Format(NamedTuple):
    """A kind of file, and the version that is written. Earlier versions are read too."""

    name: str
    version: int

    def write(self, path: PathLike, content: Any) -> None:
        """Replace the file at once, so that a failure leaves what was there."""
        target = _checked(path).resolve()  # a link keeps pointing at the file
        head = {"format": self.name, "version": self.version, "sha256": _digest(content)}
        lines = [f"{json.dumps(key)}: {_text(value)}" for key, value in head.items()]
        data = '{{\n{},\n"content": {}\n}}\n'.format(",\n".join(lines), _text(content)).encode()
        if len(data) > MAX_BYTES:
            raise ValueError(
                f"a file may have at most {MAX_BYTES:,} bytes, but this one needs {len(data):,}. "
                "Save the parts of a product one by one."
            )
        draft = target.parent / f".{uuid.uuid4().hex}.tmp"
        try:
            with draft.open("xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            if target.is_file():
                shutil.copymode(target, draft)
            os.replace(draft, target)
        except OSError as error:
            raise type(error)(error.errno, error.strerror, os.fspath(path)) from error
        finally:
            if draft.exists():
                draft.unlink()

    def read(self, path: PathLike) -> Any:
        """The content. The encoding, line ends, spacing and order of keys may have changed."""
        with _checked(path).open("rb") as file:
            data = file.read(MAX_BYTES + 1)
        if len(data) > MAX_BYTES:
            raise self.refusal(path, f"is larger than the limit of {MAX_BYTES:,} bytes")
        try:
            document = json.loads(data)
        except (ValueError, RecursionError) as error:
            raise self.refusal(path, f"is cut short, or is not JSON ({error})") from None
        if not isinstance(document, dict) or document.get("format") != self.name:
            raise self.refusal(path, "holds something else")
        version = document.get("version")
        if type(version) is int and version > self.version:
            cure = "Upgrade pl_upsample."
            fault = f"is of the newer format version {version}, and this release reads up to"
            raise self.refusal(path, f"{fault} {self.version}", cure)
        if type(version) is not int or version < 1:
            raise self.refusal(path, f"has the version {version!r}, which never existed")
        try:
            intact = document["sha256"] == _digest(document["content"])
        except (KeyError, ValueError, RecursionError):
            intact = False
        if not intact:
            raise self.refusal(path, "was altered after it was saved: its checksum does not match")
        return document["content"]

    def refusal(
        self, path: PathLike, fault: str, cure: str = "Use another copy, or save it again."
    ) -> ValueError:
        """The error for a file that cannot be used."""
        return ValueError(f"path must hold a {self.name}, but {os.fspath(path)!r} {fault}. {cure}")


def _checked(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f'path must be a string or a Path, but is {path!r}. Try "plan.json".')
    return Path(path).expanduser()


def _text(value: Any) -> str:
    return json.dumps(value, sort_keys=True, separators=(",", ":"), allow_nan=False)


def _digest(content: Any) -> str:
    """Other programs may write 2.0 as 2, so all numbers count as floats."""
    numbers_alike = json.loads(_text(content), parse_int=float, parse_float=lambda s: float(s) + 0)
    return hashlib.sha256(_text(numbers_alike).encode()).hexdigest()
