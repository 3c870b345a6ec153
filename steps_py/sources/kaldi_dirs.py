"""A Kaldi data directory as a source. It needs only wav.scp."""

import os
from pathlib import Path

from steps_py.errors import StepsError
from steps_py.io.datadir import Segment
from steps_py.io.text import Table, parse_table, read_text, split_words
from steps_py.sources.utterances import Utterance


def _read(path: Path, encoding: str, allow_empty: bool = False) -> Table:
    """Read a table; one that is not there is empty."""
    text = read_text(path, encoding) if path.is_file() else ""
    return parse_table(text, path, allow_empty=allow_empty)


def _anchored(entry: str, folder: Path) -> Path | str:
    """Find a file of wav.scp. Kaldi's paths start where the recipe runs: here, or above the data."""
    if entry.endswith("|"):
        return entry
    bases = [Path(), folder, *folder.absolute().parents[:2]]
    places = [base / os.path.expanduser(entry) for base in bases]
    return next((place for place in places if place.is_file()), os.path.expanduser(entry))


def _segment(table: Table, key: str, wav: Table) -> Segment:
    fields = table[key].split()
    if len(fields) not in (3, 4):
        raise StepsError(f"{table.where(key)}: expected <utterance> <recording> <start> <end>")
    if fields[0] not in wav:
        raise StepsError(f"{table.where(key)}: recording '{fields[0]}' is not in wav.scp")
    start, end, *channel = (table.number(key, field) for field in fields[1:])
    if start < 0 or (end < start and end != -1):
        raise StepsError(f"{table.where(key)}: {start:g} to {end:g} is not a stretch of time")
    return Segment(fields[0], start, end, int(channel[0]) if channel else -1)


def _check_speakers(utt2spk: Table, utterances: Table) -> None:
    for table, other in ((utt2spk, utterances), (utterances, utt2spk)):
        for key in table:
            if key not in other:
                raise StepsError(f"{table.where(key)}: is missing from {other.source}")
    for key, speaker in utt2spk.items():
        if len(speaker.split()) > 1:
            raise StepsError(f"{utt2spk.where(key)}: expected one speaker, found '{speaker}'")


def read_data_dir(
    folder: Path, with_text: bool, about_speakers: bool, encoding: str = ""
) -> tuple[list[Utterance], dict[str, str]]:
    """Return the utterances of a data directory, and why anything that it lists was passed over.

    Without utt2spk, each recording is its own speaker.
    """
    wav = _read(folder / "wav.scp", encoding)
    segmented = (folder / "segments").is_file()
    listed = _read(folder / "segments", encoding) if segmented else wav
    utt2spk = _read(folder / "utt2spk", encoding)
    if (folder / "utt2spk").is_file():
        _check_speakers(utt2spk, listed)
    channels = _read(folder / "reco2channel", encoding).numbers()
    text = _read(folder / "text", encoding, allow_empty=True) if with_text else Table()
    about = {
        name: _read(folder / f"spk2{name}", encoding) if about_speakers else Table()
        for name in ("age", "age_group", "gender", "sex")
    }
    ages = about["age"].numbers()
    sexes = about["sex"] | about["gender"]
    audio = {name: _anchored(entry, folder) for name, entry in wav.items()}

    utterances = []
    for key in listed:
        segment = _segment(listed, key, wav) if segmented else Segment(key)
        speaker = utt2spk.get(key, segment.recording)
        utterance = Utterance(
            key,
            speaker,
            audio[segment.recording],
            split_words(text[key]) if key in text else None,
            sex=sexes.get(speaker, ""),
            age=ages.get(speaker),
            age_group=about["age_group"].get(speaker, ""),
            start=segment.start,
            end=segment.end,
            channel=int(channels.get(segment.recording, segment.channel)),
            recording=segment.recording if segmented else "",
        )
        utterances.append(utterance)
    used = {utterance.recording or utterance.key for utterance in utterances}
    skipped = {name: "recording with no segment" for name in wav if name not in used}
    skipped |= {key: "text with no audio" for key in text if key not in listed}
    return utterances, skipped
