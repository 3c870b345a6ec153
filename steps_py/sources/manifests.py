"""Reading lhotse's manifests. It needs no lhotse, and so no PyTorch."""

import itertools
import json
import logging
import re
import shlex
import tarfile
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from steps_py.errors import StepsError, located, some
from steps_py.io.datadir import MAX_OVERSHOOT
from steps_py.io.text import numbered_lines, read_text, split_words
from steps_py.sources.cells import parse_age, parse_sex
from steps_py.sources.find_files import find_files
from steps_py.sources.ids import Naming, as_id, recording_names
from steps_py.sources.utterances import Utterance

log = logging.getLogger(__name__)

NAMES = r".*\.(jsonl?|ya?ml)(\.(gz|bz2|xz|zst))?"
KINDS = r"cuts|recordings|supervisions"
_SAVE_AUDIO = "save its audio first, with CutSet.save_audios()"
_SAME_TIME = 1e-3  # seconds; lhotse rounds times to samples

Item = dict[str, Any]


def _yaml_items(text: str, path: Path) -> list[Item]:
    try:
        import yaml
    except ImportError:
        raise StepsError(f"{path}: reading YAML needs `pip install pyyaml`; or save it as JSONL") from None
    try:
        items = yaml.safe_load(text)
    except yaml.YAMLError as error:
        raise StepsError(f"{path}: truncated, or not YAML ({' '.join(str(error).split())})") from None
    return items if isinstance(items, list) else [items]


def _items(path: Path, encoding: str) -> Iterator[tuple[str, Item]]:
    """Yield each entry of a manifest, with its place for messages."""
    text = read_text(path, encoding)
    is_yaml = re.search(r"\.ya?ml(\.\w+)?$", path.name, re.I)
    place = str(path)
    try:
        if is_yaml or text.lstrip().startswith("["):
            for number, item in enumerate(_yaml_items(text, path) if is_yaml else json.loads(text), 1):
                yield f"{path}: item {number}", item
            return
        for number, line in numbered_lines(text):
            place = f"{path}:{number}"
            yield place, json.loads(line)
    except ValueError as error:
        raise StepsError(f"{place}: truncated, or not JSON ({error})") from None


def _manifest_files(source: Path) -> list[Path]:
    """Return the files to read: a folder's cuts, or else its other manifests; or a file and its partner."""
    if not source.is_dir():
        for one, other in (("supervisions", "recordings"), ("recordings", "supervisions")):
            partner = source.with_name(source.name.replace(one, other))
            if partner != source and partner.is_file():
                return [source, partner]
        return [source]
    paths = find_files(source, NAMES)
    if any(re.search(KINDS, path.name) for path in paths):  # then other JSON and YAML files are settings
        paths = [path for path in paths if re.search(rf"{KINDS}|\.jsonl", path.name)]
    paths = [path for path in paths if "cuts" in path.name] or paths
    sets = {re.sub(r"\.\d+\.", ".", path.name) for path in paths if re.search("cuts|supervisions", path.name)}
    if len(sets) > 1:
        log.warning("%s: reading %s as one set; name one file to read it alone", source, some(sorted(sets)))
    return paths


def _audible_cuts(cut: Item, offset: float = 0.0) -> list[tuple[float, Item]]:
    """Return the plain cuts that a cut is made of, each with its offset in seconds. Padding is left out."""
    if "tracks" not in cut:
        return [(offset, cut)] if "supervisions" in cut or "start" in cut else []
    if cut.get("transforms") or any(track.get("snr") is not None for track in cut["tracks"]):
        raise StepsError(f"cut {cut['id']} is a mixture, which no single file holds; {_SAVE_AUDIO}")
    parts = []
    for track in cut["tracks"]:
        if not track.get("mute"):
            parts += _audible_cuts(track["cut"], offset + track.get("offset", 0.0))
    parts.sort(key=lambda part: part[0])
    for (start, part), (next_start, _) in itertools.pairwise(parts):
        if start + part["duration"] > next_start + _SAME_TIME:
            raise StepsError(f"cut {cut['id']} is a mixture, which no single file holds; {_SAVE_AUDIO}")
    return parts


class _Reader:
    """Gathers the utterances of manifests, once each however many cuts repeat them."""

    def __init__(self, about_speakers: bool) -> None:
        self.about_speakers = about_speakers
        self.utterances: dict[str, Utterance] = {}
        self.skipped: dict[str, str] = {}
        self.unreadable: set[str] = set()  # ages and sexes
        self._shards: dict[Path, dict[str, str]] = {}

    def _shar_command(self, manifest: Path, cut_id: str) -> str:
        """Return a command that prints a cut's audio from the Shar archive beside its manifest."""
        archive = manifest.absolute().with_name(
            re.sub(r"^cuts(.*)\.jsonl.*", r"recording\1.tar", manifest.name)
        )
        if archive not in self._shards:
            try:
                with tarfile.open(archive) as tar:
                    names = [
                        name for name in tar.getnames() if not name.endswith((".json", ".nometa", ".nodata"))
                    ]
            except (OSError, tarfile.TarError):
                raise StepsError(f"its audio should be in {archive}, which is missing or damaged") from None
            self._shards[archive] = {name.rpartition(".")[0]: name for name in names}
        if cut_id not in self._shards[archive]:
            raise StepsError(f"{archive} has no audio for cut {cut_id}")
        return shlex.join(["tar", "-xOf", str(archive), "--", self._shards[archive][cut_id]]) + " |"

    def _audio(self, source: Item, manifest: Path, cut_id: str) -> Path | str:
        if source["type"] == "file":
            # lhotse's relative paths start where its recipe ran: here, or at or above the manifest.
            places = [base / source["source"] for base in (Path(), *manifest.absolute().parents[:4])]
            return next((place for place in places if place.is_file()), places[0])
        if source["type"] == "command":
            command = source["source"].rstrip("| \n") + " |"
        elif source["type"] in ("shar", "shar_ptr"):
            command = self._shar_command(manifest, cut_id)
        else:
            raise StepsError(f"its audio is of type '{source['type']}', not a file or command; {_SAVE_AUDIO}")
        if "\n" in command or "\r" in command:
            raise StepsError(f"its audio needs a command of several lines; {_SAVE_AUDIO}")
        return command

    def _with_age_and_sex(self, utterance: Utterance, supervision: Item) -> Utterance:
        """Add what can be read. A manifest is not for editing by hand, so the rest is only reported."""
        custom = supervision.get("custom") or {}
        age = str(custom.get("age", custom.get("speaker_age")))
        sex = str(supervision.get("gender"))
        try:
            years, group = parse_age(age)
            utterance = replace(utterance, age=years, age_group=group)
        except StepsError:
            self.unreadable.add(f"age '{age}'")
        try:
            return replace(utterance, sex=parse_sex(sex))
        except StepsError:
            self.unreadable.add(f"gender '{sex}'")
        return utterance

    def add(self, supervision: Item, recording: Item, manifest: Path, cut: Item | None = None) -> None:
        """Add one supervision, whose start counts from that of its cut, if it has one."""
        if any(transform["name"] != "Resample" for transform in recording.get("transforms") or ()):
            raise StepsError(f"recording {recording['id']} has a lazy transform; {_SAVE_AUDIO}")
        channel = supervision.get("channel", 0)
        channel = channel[0] if isinstance(channel, list) else channel
        source = next((source for source in recording["sources"] if channel in source["channels"]), None)
        if source is None:
            raise StepsError(f"recording {recording['id']} has no channel {channel}")
        key = as_id(str(supervision["id"]))
        start = round(supervision["start"] + (cut["start"] if cut else 0.0), 7)
        end = round(start + supervision["duration"], 7)
        # The audio of a cut that was saved alone lacks the rest of a supervision that reaches beyond it.
        overshoot = _SAME_TIME if key in self.utterances else MAX_OVERSHOOT
        if start < -_SAME_TIME or end > recording["duration"] + overshoot:
            self.skipped[key] = "supervision that reaches outside its audio"
            return
        if end <= max(start, 0):
            self.skipped[key] = "supervision of no length"
            return
        whole = start <= 0 and abs(end - recording["duration"]) < 1e-5
        text = supervision.get("text")
        speaker = supervision.get("speaker")
        utterance = Utterance(
            key,
            as_id("" if speaker is None else str(speaker)) or key,
            self._audio(source, manifest, cut["id"] if cut else ""),
            None if text is None else split_words(text),
            start=max(start, 0.0),
            end=-1.0 if whole else end,
            channel=source["channels"].index(channel) if len(source["channels"]) > 1 else -1,
            name=str(recording["id"]),
        )
        if self.about_speakers:
            utterance = self._with_age_and_sex(utterance, supervision)
        self._keep(utterance)

    def _keep(self, utterance: Utterance) -> None:
        first = self.utterances.setdefault(utterance.key, utterance)
        if first is utterance:
            return
        same_speech = all(
            getattr(first, field) == getattr(utterance, field) for field in ("speaker", "words", "channel")
        )
        same_file = first.audio == utterance.audio
        ends = [float("inf") if each.end < 0 else each.end for each in (first, utterance)]
        touching = max(first.start, utterance.start) <= min(ends) + _SAME_TIME
        if (
            not same_speech
            or (same_file and not touching)
            or (not same_file and first.name != utterance.name)
        ):
            raise StepsError(f"the id '{utterance.key}' was used before, for other speech or another channel")
        if same_file:  # each cut may hold only its own part of the supervision
            end = -1.0 if min(first.end, utterance.end) < 0 else max(ends)
            self.utterances[first.key] = replace(first, start=min(first.start, utterance.start), end=end)
        elif utterance.end < 0:  # the copy that was cut for this supervision
            self.utterances[first.key] = utterance

    def add_cut(self, cut: Item, manifest: Path) -> None:
        """Add a cut's supervisions; a cut that has none is an utterance with no transcript."""
        parts = _audible_cuts(cut)
        if not parts:
            self.skipped[str(cut["id"])] = "cut that is only padding"
        for _, part in parts:
            if not part.get("recording"):
                raise StepsError(f"cut {part['id']} has no recording, and lhotse's features cannot be used")
            untranscribed = {
                "id": part["id"],
                "start": 0.0,
                "duration": part["duration"],
                "channel": part.get("channel", 0),
            }
            for supervision in part.get("supervisions") or [untranscribed]:
                self.add(supervision, part["recording"], manifest, part)

    def add_recording(self, recording: Item, manifest: Path) -> None:
        """Add a whole recording as an utterance with no transcript."""
        channel = recording["sources"][0]["channels"][0]
        whole = {"id": recording["id"], "start": 0.0, "duration": recording["duration"], "channel": channel}
        self.add(whole, recording, manifest)


def _kind(item: Any) -> str:
    """Tell what an entry of a manifest is, by the fields that only its kind has."""
    if isinstance(item, Mapping):
        if "sources" in item:
            return "recording"
        if str(item.get("type")).endswith("Cut") or "tracks" in item or "supervisions" in item:
            return "cut"
        if "storage_type" in item or "array" in item:
            return "features"
        if "recording_id" in item:
            return "supervision"
    raise StepsError("not a lhotse cut, recording or supervision")


def read_manifests(
    source: Path, about_speakers: bool = True, encoding: str = "", naming: Naming | None = None
) -> tuple[list[Utterance], dict[str, str]]:
    """Return the utterances of lhotse manifests, and why anything in them was passed over.

    `source` is a file of cuts, recordings or supervisions, or a folder of such files.
    """
    entries = []
    for path in _manifest_files(source):
        for place, item in _items(path, encoding):
            with located(place):
                entries.append((_kind(item), path, place, item))
    kinds = {kind for kind, _, _, _ in entries}
    if kinds == {"features"}:
        raise StepsError(f"{source}: lists features, not audio; name the cuts or the recordings")
    recordings = {str(item.get("id")): item for kind, _, _, item in entries if kind == "recording"}
    reader = _Reader(about_speakers)
    for kind, path, place, item in entries:
        with located(place):
            try:
                if kind == "cut":
                    reader.add_cut(item, path)
                elif kind == "supervision":
                    if str(item["recording_id"]) not in recordings:
                        raise StepsError(f"recording '{item['recording_id']}' is in no manifest beside it")
                    reader.add(item, recordings[str(item["recording_id"])], path)
                elif kind == "recording" and not kinds & {"cut", "supervision"}:
                    reader.add_recording(item, path)
            except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
                raise StepsError(f"not a lhotse cut, recording or supervision ({error!r})") from None
    if reader.unreadable:
        log.warning(
            "%s: cannot read these, so they count as unknown: %s", source, some(sorted(reader.unreadable))
        )

    skipped = {key: why for key, why in reader.skipped.items() if key not in reader.utterances}
    if "supervision" in kinds:
        used = {str(item["recording_id"]) for kind, _, _, item in entries if kind == "supervision"}
        skipped |= {name: "recording with no supervision" for name in recordings if name not in used}
    utterances = list(reader.utterances.values())
    described = {u.audio: f"{u.name} {u.audio}" for u in utterances}
    # The suffix keeps a dot in a recording's id from being taken for an extension.
    fresh = recording_names({u.audio: Path(f"{u.name}.audio") for u in utterances})
    names = (naming or Naming()).paths("file name", {described[audio]: fresh[audio] for audio in fresh})
    return [replace(u, name=names[described[u.audio]]) for u in utterances], skipped
