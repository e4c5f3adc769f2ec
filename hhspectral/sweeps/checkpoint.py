"""A sweep's finished points on disk.

The folder OUT.checkpoint holds ``header.json`` and journals, one per writer and run. A journal has a line per
point: a CRC-32 in hex, a space, and JSON. A line that a crash cut short fails its check and is computed again.

From format 2, each line also names its settings, and one with other settings is ignored. One run at a time owns the
folder, through a lock that the system releases when that run dies.
"""

import hashlib
import json
import os
import uuid
import zlib
from contextlib import suppress
from pathlib import Path

from filelock import FileLock, Timeout

from ..errors import InputError, SweepWarning, warn
from ..io.atomic import atomic, naming_failures
from .record import Record

CHECKPOINT_FORMAT = 2


class Checkpoint:
    def __init__(self, out: Path, settings: dict[str, str]) -> None:
        """``settings`` has a digest of everything that decides the result, by name."""
        self.folder, self._settings = out.with_name(f"{out.name}.checkpoint"), settings
        self._name = hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:16]
        self._lock = FileLock(out.resolve().with_name(f".{out.resolve().name}.lock"), timeout=0)
        self.header = self.folder / "header.json"
        self._journal = self.folder / f"points-{uuid.uuid4().hex[:12]}.journal"

    def acquire(self) -> None:
        try:
            self._lock.acquire()
        except Timeout:
            raise InputError(
                f"{self.folder} is in use by another run, which is still alive. Wait, stop it, or change out"
            ) from None
        except NotImplementedError:
            warn(f"the file system of {self.folder} has no locks: take care that no other run uses it", SweepWarning)

    def release(self) -> None:
        if self._lock.is_locked:
            with suppress(OSError):  # Windows keeps an open file, and the lock then removes it itself
                os.unlink(self._lock.lock_file)
            self._lock.release()

    def open(self) -> dict[int, Record]:
        """The points done so far. Failed ones are left out, to be tried again."""
        if not self.header.exists():
            if self.folder.is_file() or any(self.folder.glob("*.journal")):
                raise InputError(
                    f"{self.folder} is not a checkpoint, or has lost its header. Move it, or choose another out"
                )
            self.folder.mkdir(exist_ok=True)
            with atomic(self.header, "out", None) as draft:
                draft.write_text(json.dumps({"format": CHECKPOINT_FORMAT, "settings": self._settings}, indent=1))
            return {}
        try:
            header = json.loads(self.header.read_text())
            version, settings = int(header["format"]), dict(header["settings"])
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{self.header} is damaged. Start afresh with restart=True (--restart)") from None
        if version > CHECKPOINT_FORMAT:
            raise InputError(f"{self.folder} has format {version}, which needs a newer hhspectral")
        require_same(settings, self._settings, f"the checkpoint {self.folder}")
        records = {}
        for journal in sorted(self.folder.glob("*.journal")):
            for line in journal.read_bytes().splitlines():
                check, _, text = line.partition(b" ")
                if text and check == b"%08x" % zlib.crc32(text):
                    entry = json.loads(text)
                    ours = entry.get("settings", self._name if version == 1 else None) == self._name
                    if ours and not (record := Record.from_json(entry["record"])).failure:
                        records[entry["index"]] = record
        return records

    def add(self, index: int, record: Record) -> None:
        text = json.dumps({"index": index, "settings": self._name, "record": record.to_json()}).encode()
        with naming_failures(self._journal), open(self._journal, "ab") as journal:
            journal.write(b"%08x %s\n" % (zlib.crc32(text), text))
            journal.flush()
            os.fsync(journal.fileno())

    def remove(self) -> None:
        if self.folder.is_dir():
            for file in [*self.folder.glob("*.journal"), *self.folder.glob(".header.*"), self.header]:
                file.unlink(missing_ok=True)
            if not any(self.folder.iterdir()):
                self.folder.rmdir()


def require_same(stored: dict[str, str], wanted: dict[str, str], what: str) -> None:
    if different := sorted(name for name in stored.keys() | wanted.keys() if stored.get(name) != wanted.get(name)):
        raise InputError(
            f"{what} belongs to a sweep with other parameters ({', '.join(different)}). "
            "Choose another out, or discard it with restart=True (--restart)"
        )
