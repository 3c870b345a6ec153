"""Ids that Kaldi accepts, and file names that are safe to write."""

import itertools
import re
import sys
import unicodedata
from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from pathlib import PurePath
from typing import TypeVar

from steps_py.io.outputs import Names

K = TypeVar("K", bound=Hashable)

# validate_data_dir.sh looks for these anywhere on a line of `text`, and so in its id too.
RESERVED_SYMBOL = re.compile(r"(?<![A-Za-z0-9_])(<s>|</s>|#0)(?![A-Za-z0-9_])")
# Windows forbids some characters, drops a last dot or space, and takes some names for devices.
_NOT_ON_WINDOWS = re.compile(
    r'[<>:"|?*]|[. ]$|^(?P<device>con|prn|aux|nul|com\d|lpt\d)(?=\.|$)', re.IGNORECASE
)
_LONGEST_NAME = 200  # bytes; leaves room for an extension and a temporary suffix


def as_id(name: str) -> str:
    """Return `name` as a Kaldi id: spaces, control characters and reserved symbols become `_`."""
    printable = "".join(c if c.isprintable() and not c.isspace() else "_" for c in name.strip())
    return RESERVED_SYMBOL.sub(lambda match: re.sub(r"\W", "_", match[0]), printable)


def as_file_name(name: str) -> str:
    """Return `name` as one part of a path, which cannot lead out of its folder or be hidden."""
    printable = "".join(c if c.isprintable() and c not in "/\\" else "_" for c in name)
    visible = re.sub(r"^\.", "_", printable)
    if sys.platform == "win32":
        visible = _NOT_ON_WINDOWS.sub(lambda match: f"{match['device'] or ''}_", visible)
    return visible.encode()[:_LONGEST_NAME].decode(errors="ignore") or "_"


def folded_name(name: str) -> str:
    """Return a form of a file's name that is the same for all that are one file on Windows or macOS."""
    return unicodedata.normalize("NFC", name).casefold()


def distinct_names(choices: Mapping[K, Sequence[str]]) -> dict[K, str]:
    """Give each item the first of its choices that no other item also wants at that rank.

    Items that still clash get a number. Names that differ only in case or in the coding of an accent count
    as a clash, since they are one file on some systems.
    """
    wanted = Counter(folded_name(name) for names in choices.values() for name in set(names))
    taken: set[str] = set()
    chosen = {}
    for item, names in choices.items():
        first_free = next((name for name in names if wanted[folded_name(name)] == 1), names[-1])
        numbered = (f"{first_free}-{number}" for number in itertools.count(2))
        candidates = itertools.chain([first_free], numbered)
        chosen[item] = next(name for name in candidates if folded_name(name) not in taken)
        taken.add(folded_name(chosen[item]))
    return chosen


def _is_relative_name(name: str) -> bool:
    return all(as_file_name(part) == part for part in name.split("/"))


class Naming:
    """Keeps the ids and names of an earlier run, which a newcomer of the same name would otherwise change.

    Each thing that is named is described by a text, such as its path, that does not depend on the others.
    """

    def __init__(self, earlier: Names | None = None) -> None:
        self._earlier = dict(earlier or {})
        self.given: dict[str, dict[str, str]] = {}  # for the output folder's record

    def ids(self, kind: str, fresh: Mapping[str, str]) -> dict[str, str]:
        """Return each thing's id: the one that it had, else its `fresh` one, numbered if that is taken."""
        return self._kept(kind, fresh, lambda name: bool(name) and as_id(name) == name)

    def paths(self, kind: str, fresh: Mapping[str, str]) -> dict[str, str]:
        """As `ids`, for relative paths with no extension."""
        return self._kept(kind, fresh, _is_relative_name)

    def forget(self, kind: str) -> None:
        """Let things of this kind have their fresh ids."""
        self._earlier.pop(kind, None)

    def _kept(self, kind: str, fresh: Mapping[str, str], is_safe: Callable[[str], bool]) -> dict[str, str]:
        earlier = self._earlier.get(kind, {})
        # A record may come from anyone, so it must not give two things one name, or lead out of the folder.
        holders = {earlier[item]: item for item in fresh if item in earlier and is_safe(earlier[item])}
        chosen = {item: name for name, item in holders.items()}
        # A fresh run has already told apart the names that must differ by more than case.
        unusual = {folded_name(name) for name, item in holders.items() if name != fresh[item]}
        taken = {*unusual, *map(folded_name, fresh.values())}
        for item, name in fresh.items():
            if item not in chosen:
                if name in holders or folded_name(name) in unusual:
                    numbered = (f"{name}-{number}" for number in itertools.count(2))
                    name = next(free for free in numbered if folded_name(free) not in taken)
                    taken.add(folded_name(name))
                chosen[item] = name
                holders[name] = item
        self.given[kind] = {item: chosen[item] for item in fresh}
        return self.given[kind]


def sorts_by_speaker(utt2spk: Mapping[str, str]) -> bool:
    """Tell whether sorting the utterances also sorts their speakers, as Kaldi's scripts need."""
    speakers = [utt2spk[key] for key in sorted(utt2spk)]
    return speakers == sorted(speakers)


def sortable_ids(utt2spk: Mapping[str, str]) -> dict[str, str]:
    """Map each utterance id to one that sorts with its speaker, changing as little as will do.

    Ids are kept if they can be. Next the speaker is put in front. That fails for speakers such as
    `a` and `a+b`, because `+` sorts before `-`; then the speaker's rank is put in front instead.
    """
    ranks = {speaker: rank for rank, speaker in enumerate(sorted(set(utt2spk.values())), 1)}
    width = len(str(len(ranks)))
    attempts = (
        lambda key, speaker: key,
        lambda key, speaker: key if key.startswith(f"{speaker}-") else f"{speaker}-{key}",
    )
    for rename in attempts:
        new_ids = {key: rename(key, speaker) for key, speaker in utt2spk.items()}
        renamed = {new_ids[key]: speaker for key, speaker in utt2spk.items()}
        if len(renamed) == len(utt2spk) and sorts_by_speaker(renamed):
            return new_ids
    return {key: f"{ranks[speaker]:0{width}}-{key}" for key, speaker in utt2spk.items()}


def recording_names(paths: Mapping[K, PurePath]) -> dict[K, str]:
    """Name each recording after its file, with as many of its folders as tell it from the rest."""
    choices = {}
    for item, path in paths.items():
        folders = [as_file_name(part) for part in path.parent.parts if part not in (path.anchor, "..")]
        stem = as_file_name(path.stem)
        choices[item] = [
            "/".join([*folders[len(folders) - depth :], stem]) for depth in range(min(len(folders), 3) + 1)
        ]
        choices[item].append(as_file_name(path.name))
    return distinct_names(choices)
