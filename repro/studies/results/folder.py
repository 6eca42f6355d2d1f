"""A results folder: one run at a time, every file replaced whole, and no foreign file touched."""

import errno
import hashlib
import json
import os
import platform
import re
import subprocess
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from repro.errors import InputError
from repro.running.estimate import Estimate
from repro.running.workers import cores
from repro.studies.declaration.expected import BUILT_IN, EXPECTED_TABLES, folders_of
from repro.studies.declaration.specification import Paper

FORMAT = 1
MANIFEST = "manifest.json"

_PACKAGE = "rare-event-repro"
_VERSIONS = (_PACKAGE, "numpy", "scipy", "numba", "pandas")
_WORK = ".repro"  # the lock, and the rows of a run that has not ended
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL)  # as on some clusters
_OURS = re.compile(r"[0-9a-f]{32}\.(json|part)")


class Folder:
    """`manifest.json` lists the files that runs have written here, and only those are replaced."""

    def __init__(
        self, path: Path, names: Iterable[str], papers: Sequence[Paper], seed: int, scale: float
    ) -> None:
        self.path, self._settings = path, {"seed": seed, "scale": scale}
        self._run = json.dumps([_code_digest(papers), _versions(), seed, scale])
        self.checkpoints: set[Path] = set()
        """Those that this run has used, which go when it has finished."""
        earlier = read_manifest(path)
        self._files = sorted({*earlier.get("files", ()), *names})
        self._tables = earlier.get("tables", {})
        for name in set(self._files) - set(earlier.get("files", ())):
            if os.path.lexists(path / name):
                raise InputError(
                    f"{path / name} was not written by a run; move it, or use another --out"
                )
        claim = {"package": _PACKAGE, "format": FORMAT, "files": self._files, "finished": False}
        self.write(MANIFEST, json.dumps(earlier | claim, indent=2))

    def write(self, name: str, text: str) -> None:
        self._replace(self.path / name, text)

    def load(self, run: str) -> Estimate | None:
        try:
            fields = json.loads(self._checkpoint(run).read_text("utf-8"))
            return Estimate(**fields | {"warnings": tuple(fields["warnings"])})
        except (OSError, ValueError, TypeError, KeyError):
            return None

    def save(self, run: str, estimate: Estimate) -> None:
        self._replace(self._checkpoint(run), json.dumps(asdict(estimate)))

    def finish(self, samples: Mapping[str, Mapping[str, int]]) -> None:
        """`samples` has each table's sample sizes. The next run here simulates anew."""
        tables = {name: self._settings | {"samples": rows} for name, rows in samples.items()}
        manifest = {
            "package": _PACKAGE,
            "format": FORMAT,
            "finished": True,
            **self._settings,
            "versions": _versions(),
            "commit": _commit(),
            "hardware": hardware(),
            "tables": self._tables | tables,
            "files": self._files,
        }
        self.write(MANIFEST, json.dumps(manifest, indent=2) + "\n")
        for file in (self.path / _WORK).iterdir():
            # Rows of another unfinished command stay, for it to resume.
            if file in self.checkpoints or (_OURS.fullmatch(file.name) and file.suffix == ".part"):
                file.unlink()

    def _checkpoint(self, run: str) -> Path:
        path = self.path / _WORK / f"{_digest(self._run + run)}.json"
        self.checkpoints.add(path)
        return path

    def _replace(self, target: Path, text: str) -> None:
        part = self.path / _WORK / f"{_digest(str(target))}.part"
        try:
            target.parent.mkdir(exist_ok=True)
            part.write_text(text, encoding="utf-8", newline="")
            part.replace(target)
        except OSError as error:
            with suppress(OSError):
                part.unlink()
            raise InputError(
                f"cannot write {target}: {error.strerror}; finished rows are kept, and the same "
                "command resumes"
            ) from None


@contextmanager
def open_folder(
    path: Path, names: Iterable[str], papers: Sequence[Paper], seed: int, scale: float
) -> Iterator[Folder]:
    """`names` are the files that the run will write."""
    printed = [EXPECTED_TABLES, *(folders_of(paper).printed for paper in papers)]
    for folder in (path, *(path / paper.name for paper in papers)):
        if any(folder.resolve().is_relative_to(each.resolve()) for each in printed):
            raise InputError(
                f"--out {path} would write among the published tables, which nothing may write"
            )
    lock = FileLock(path / _WORK / "lock", timeout=0)
    try:
        (path / _WORK).mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        # Where the file system has no flock, the file itself is the lock, and outlives its run.
        raise InputError(
            f"another run is writing to {path}; wait, or use another --out. If that run was "
            f"killed, delete {lock.lock_file}"
        ) from None
    except (NotImplementedError, OSError) as error:
        if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
            raise InputError(f"cannot write to {path}: {error.strerror}") from None
        warnings.warn(f"{path} cannot be locked, so keep other runs out of it", stacklevel=1)
    try:
        yield Folder(path, names, papers, seed, scale)
    finally:
        lock.release()


def read_manifest(folder: Path) -> dict[str, Any]:
    """The manifest of a folder, which is empty if there is none."""
    path = folder / MANIFEST
    if not path.exists():
        return {}
    try:
        manifest: dict[str, Any] = json.loads(path.read_text("utf-8-sig"))
        ours, version = manifest["package"] == _PACKAGE, int(manifest["format"])
    except (OSError, ValueError, TypeError, KeyError):
        ours = False
    if not ours:
        raise InputError(f"{path} is not the manifest of a run; move it, or use another folder")
    if version > FORMAT:
        raise InputError(
            f"{path} has format {version}, from a later release; this one reads {FORMAT}"
        )
    return manifest


def hardware() -> dict[str, Any]:
    processor = platform.processor() or platform.machine()
    with suppress(OSError, IndexError):
        processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    return {"processor": processor, "cores": cores(), "system": platform.system()}


def _versions() -> dict[str, str]:
    return {
        "python": platform.python_version(),
        **{name: metadata.version(name) for name in _VERSIONS},
    }


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _code_digest(papers: Sequence[Paper]) -> str:
    """A digest of this package's code, and of each study with its neighbouring modules."""
    sources = [*sorted(Path(__file__).parents[2].rglob("*.py")), *sorted(BUILT_IN.rglob("*.py"))]
    sources += [file for paper in papers for file in (paper.source, *paper.imports)]
    files = (source for source in dict.fromkeys(sources) if source.is_file())
    return _digest("".join(file.read_text("latin-1") for file in files))


def _commit() -> str | None:
    root = Path(__file__).parents[3]
    if not (root / ".git").exists():
        return None
    with suppress(OSError, subprocess.SubprocessError):
        command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
        return subprocess.run(
            command, cwd=root, capture_output=True, text=True, check=True
        ).stdout.strip()
    return None
