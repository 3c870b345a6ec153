"""Warps that normalize-audio has applied to the audio itself, and that features must not get again."""

import logging
from collections.abc import Mapping
from functools import cache
from pathlib import Path, PureWindowsPath

from steps_py.errors import StepsError, some
from steps_py.io.datadir import DataDir
from steps_py.io.streams import files_named_by

log = logging.getLogger(__name__)

# The options of normalize-audio. Where this file is, the audio in wav/ has had the warps in spk2warp.
SETTINGS_FILE = "normalize_audio.conf"


def _warps_by_file(folder: Path) -> dict[str, float]:
    """Return the warp of each file in wav/, by name, if `folder` is an output of normalize-audio."""
    if not all((folder / name).is_file() for name in (SETTINGS_FILE, "utt2spk", "wav.scp")):
        return {}
    data = DataDir(folder)
    warps = data.per_utterance("warp") or {}
    # Only the name counts, since the folder may have moved. A Windows path takes either kind of slash.
    return {
        PureWindowsPath(path).name: warps[key] for key, path in data.table("wav.scp").items() if key in warps
    }


def applied_warps(data: DataDir) -> dict[str, float]:
    """Return the warp of each utterance whose audio normalize-audio wrote.

    They are found through the audio, since Kaldi's scripts copy spk2warp to a subset or a combination of
    data directories, and leave behind what says that it has been applied.
    """
    sources = data.sources()
    warps_in = cache(_warps_by_file)
    found = {}
    for key, segment in sources.segments.items():
        for path in map(Path.resolve, files_named_by(sources.wav[segment.recording])):
            if path.parent.name == "wav" and path.name in warps_in(path.parent.parent):
                found[key] = warps_in(path.parent.parent)[path.name]
    return found


def warps_still_to_apply(data: DataDir, warps: Mapping[str, float]) -> dict[str, float] | None:
    """Return the directory's `warps` (by utterance) less what its audio has had; None if that is all."""
    applied = applied_warps(data)
    if not applied and data.has(SETTINGS_FILE):
        applied = dict(warps)  # the audio has been moved away from its tables
    warped = [key for key, warp in applied.items() if warp != 1]
    repeated = [key for key in warped if warps[key] == applied[key]]
    if 2 * len(repeated) <= len(warped):
        return dict(warps)  # a table that was estimated afterwards agrees only here and there, by chance
    if edited := sorted(set(warped) - set(repeated)):
        raise StepsError(
            f"{data.path}: its spk2warp or utt2warp repeats the warps that normalize-audio has applied, "
            f"except for {some(edited, 3)}; remove the table, or give only the warps that are still due"
        )
    log.info(
        "%s: normalize-audio has applied its warps to the audio, so they are not applied again", data.path
    )
    left = {key: 1.0 if warp == applied.get(key) else warp for key, warp in warps.items()}
    return None if set(left.values()) == {1} else left
