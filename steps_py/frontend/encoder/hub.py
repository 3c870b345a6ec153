"""Models' files on Hugging Face: the revisions that we pin, the local cache, and downloading."""

import hashlib
import logging
from pathlib import Path
from typing import NamedTuple

from steps_py.errors import StepsError

log = logging.getLogger(__name__)

TENSORS = "model.safetensors"


class Pin(NamedTuple):
    """The commit of a model that we use, whatever its main branch has, and the SHA-256 of its tensors."""

    commit: str
    sha256: str = ""


PINS = {
    "openai/whisper-tiny": Pin(
        "169d4a4341b33bc18d8881c4b69c2e104e1cc0af",
        "7ebd0e69e78190ffe1438491fa05cc1f5c1aa3a4c4db3bc1723adbb551ea2395",
    ),
    "openai/whisper-base": Pin(
        "e37978b90ca9030d5170a5c07aadb050351a65bb",
        "07cadb9f25677c8d50df603e66a98fbd842cce45047139baeb16e6219a1e807b",
    ),
    "openai/whisper-small": Pin(
        "973afd24965f72e36ca33b3055d56a652f456b4d",
        "1d7734884874f1a1513ed9aa760a4f8e97aaa02fd6d93a3a85d27b2ae9ca596b",
    ),
    "facebook/wav2vec2-base-960h": Pin(
        "22aad52d435eb6dbaf354bdad9b0da84ce7d6156",
        "8aa76ab2243c81747a1f832954586bc566090c83a0ac167df6f31f0fa917d74a",
    ),
    "rhasspy/piper-voices": Pin("787e2bde51f316fdd6727dbe37b765f37c766413"),
}


def _has_tensors(snapshot: Path, sha256: str) -> bool:
    path = snapshot / TENSORS
    if not (sha256 and path.is_file()):
        return False
    if path.resolve().name == sha256:  # where there are links, the cache names a large file by its digest
        return True
    with open(path, "rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest() == sha256


def _cached(name: str, file: str) -> Path | None:
    """Return a file in Hugging Face's cache, whose layout is documented.

    The library's own look-up would first load its HTTP client, which is slow.
    """
    from huggingface_hub import constants

    repository = Path(constants.HF_HUB_CACHE) / f"models--{name.replace('/', '--')}"
    pin = PINS.get(name)
    if pin and (path := repository / "snapshots" / pin.commit / file).is_file():
        return path
    main = repository / "refs/main"
    if not main.is_file():
        return None
    snapshot = repository / "snapshots" / main.read_text().strip()
    # Another commit will do if it has the same tensors, as when only the model's card has changed.
    is_usable = (snapshot / file).is_file() and (not pin or _has_tensors(snapshot, pin.sha256))
    return snapshot / file if is_usable else None


def download(name: str, file: str, advice: str = "") -> Path:
    """Return a file of a model on Hugging Face. The network is asked only if the local cache lacks it.

    `advice` ends the message if the download fails.
    """
    if cached := _cached(name, file):
        return cached
    from huggingface_hub import constants, hf_hub_download

    # The library reads its variable once, and the user's program may have loaded it before us.
    constants.HF_HUB_DISABLE_TELEMETRY = True
    log.info("downloading %s of %s from huggingface.co; this happens once", file, name)
    pin = PINS.get(name)
    try:
        if pin:  # it is public, so the user's token need not say who asks
            return Path(hf_hub_download(name, file, revision=pin.commit, token=False))
        return Path(hf_hub_download(name, file))
    # The library's HTTP client has errors of its own, which change with its version.
    except Exception as error:
        cause = str(error).strip().partition("\n")[0][:200]
        raise StepsError(
            f"cannot download {file} of {name} ({type(error).__name__}: {cause}){advice}"
        ) from None
