"""Downloading, unpacking and searching corpus trees."""

import hashlib
import logging
import os
import re
import shutil
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from steps_py.errors import StepsError
from steps_py.io.atomic import atomic_file, scratch_dir

log = logging.getLogger(__name__)

URLS = {
    "hillenbrand": "https://github.com/santiagobarreda/hillenbrand_et_al_1995/raw/HEAD/h95-alldata.zip",
    "speechocean762": "https://www.openslr.org/resources/101/speechocean762.tar.gz",
}
_ARCHIVES = r".*\.(zip|tar|tgz|tar\.(gz|bz2|xz))"
_MAX_NESTING = 3


def download(url: str, folder: Path) -> Path:
    """The file in `folder`; fetched unless it is there already."""
    import http.client
    import urllib.parse
    import urllib.request

    from tqdm import tqdm

    target = folder / (PurePosixPath(urllib.parse.urlsplit(url).path).name.lstrip(".") or "corpus.zip")
    if target.is_file():
        return target
    folder.mkdir(parents=True, exist_ok=True)
    log.info("downloading %s", url)
    try:
        with urllib.request.urlopen(url, timeout=60) as response, atomic_file(target) as stream:
            size = int(response.headers.get("Content-Length") or 0)
            with tqdm.wrapattr(response, "read", total=size, disable=None, leave=False) as source:
                shutil.copyfileobj(source, stream)
            if stream.tell() < size:
                raise StepsError(f"{url}: the download stopped after {stream.tell()} of {size} bytes")
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise StepsError(f"{url}: cannot download ({error}); fetch it yourself and give --corpus") from None
    return target


def _members(archive: Path) -> Iterator[tuple[str, Any]]:
    """Each regular file's name, and a function that opens it."""
    if zipfile.is_zipfile(archive):
        with zipfile.ZipFile(archive) as zipped:
            yield from ((m.filename, partial(zipped.open, m)) for m in zipped.infolist() if not m.is_dir())
        return
    with tarfile.open(archive) as tar:
        for member in tar:
            if member.isfile():
                yield member.name, partial(tar.extractfile, member)
            elif not member.isdir():
                log.warning("%s: leaving out %s, which is a link or a device", archive, member.name)


def _extract(archive: Path, folder: Path) -> None:
    """Only regular files are made, so no link can lead out of `folder`."""
    try:
        for name, opener in _members(archive):
            path = PurePosixPath(name.replace("\\", "/"))
            if path.is_absolute() or ".." in path.parts:
                raise StepsError(f"{archive}: refusing to unpack '{name}', which lies outside its folder")
            (folder / path).parent.mkdir(parents=True, exist_ok=True)
            member: AbstractContextManager[IO[bytes]] = opener()
            with member as source, open(folder / path, "wb") as target:
                shutil.copyfileobj(source, target)
    except (zipfile.BadZipFile, tarfile.TarError, EOFError, zlib.error):
        raise StepsError(f"{archive}: truncated, or not a zip or tar archive") from None


def find_files(root: Path, pattern: str) -> list[Path]:
    """Files whose names match, in any case, at any depth. Hidden ones and macOS's extras are passed over."""
    if not root.is_dir():
        raise StepsError(f"{root}: no such directory")
    found, seen, matches = [], set(), re.compile(pattern, re.I | re.S).fullmatch
    for folder, children, names in os.walk(root, followlinks=True):
        if (real := os.path.realpath(folder)) in seen:
            children.clear()
            continue
        seen.add(real)
        children[:] = sorted(name for name in children if not name.startswith((".", "__MACOSX")))
        found += [Path(folder, name) for name in sorted(names) if matches(name) and not name.startswith(".")]
    return found


def unpacked(corpus: Path, data: Path, wanted: str) -> Path:
    """A tree with files named `wanted`: the corpus itself, or its archives unpacked under data/local."""
    for _ in range(_MAX_NESTING + 1):
        if not corpus.is_file() and find_files(corpus, wanted):
            break
        archives = [corpus] if corpus.is_file() else find_files(corpus, _ARCHIVES)
        if not archives:
            break
        stamp = repr(
            [(str(path.absolute()), path.stat().st_size, path.stat().st_mtime_ns) for path in archives]
        )
        corpus = data / "local" / f"unpacked-{hashlib.sha256(stamp.encode()).hexdigest()[:10]}"
        if not corpus.exists():
            with scratch_dir(corpus.parent) as scratch:
                (scratch / "all").mkdir()
                for number, archive in enumerate(archives):
                    log.info("  unpacking %s", archive.name)
                    _extract(archive, scratch / "all" / str(number))
                os.replace(scratch / "all", corpus)
    return corpus
