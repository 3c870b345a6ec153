"""Loose audio files, laid out as for the Montreal Forced Aligner."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from steps_py.errors import StepsError, one_line
from steps_py.io.outputs import RECORD, read_record
from steps_py.io.text import read_text, split_words
from steps_py.sources.find_files import find_files
from steps_py.sources.ids import as_file_name, as_id, distinct_names
from steps_py.sources.utterances import Utterance

AUDIO_SUFFIXES = (
    ".wav", ".wave", ".flac", ".sph", ".nist", ".wv1", ".wv2", ".mp3", ".ogg", ".oga", ".opus", ".aif",
    ".aiff", ".aifc", ".au", ".snd", ".caf", ".w64", ".rf64", ".voc", ".m4a", ".mp4", ".aac", ".wma",
    ".webm", ".mka", ".mkv", ".mov", ".amr", ".3gp",
)  # fmt: skip
TRANSCRIPT_SUFFIXES = (".lab", ".txt")
_AUDIO_MAGIC = (b"fLaC", b"OggS", b"NIST_1A", b"RF64", b"ID3\x03", b"ID3\x04", b".snd")


def is_audio(path: Path) -> bool:
    """Tell whether a file is audio, by its extension or else by its first bytes."""
    if path.suffix.lower() in AUDIO_SUFFIXES:
        return True
    if path.suffix.lower() in TRANSCRIPT_SUFFIXES or not path.is_file():
        return False
    try:
        with open(path, "rb") as stream:
            head = stream.read(12)
    except OSError:
        return False
    return head.startswith(_AUDIO_MAGIC) or head[8:] in (b"WAVE", b"AIFF", b"AIFC")


def _transcripts_by_stem(files: Sequence[Path]) -> dict[Path, list[Path]]:
    found: dict[Path, list[Path]] = {}
    for path in files:
        if path.suffix.lower() in TRANSCRIPT_SUFFIXES:
            found.setdefault(path.with_suffix(""), []).append(path)
    return found


def _with_transcript(utterance: Utterance, paths: Sequence[Path], encoding: str) -> Utterance:
    """Give an utterance the words in the files beside its audio, or else the reason why they are unusable."""
    try:
        versions = [split_words(read_text(path, encoding)) for path in paths]
    except StepsError as error:
        return replace(utterance, text_problem=one_line(error))
    if any(version != versions[0] for version in versions):
        problem = StepsError(f"{paths[0]} and {paths[1].name} give different transcripts; remove one")
        return replace(utterance, text_problem=one_line(problem))
    return replace(utterance, words=versions[0] if versions else None)


def transcripts_beside(path: Path) -> list[Path]:
    """Return the transcript files of one audio file."""
    suffixes = [*TRANSCRIPT_SUFFIXES, *map(str.upper, TRANSCRIPT_SUFFIXES)]
    return [path.with_suffix(suffix) for suffix in suffixes if path.with_suffix(suffix).is_file()]


def read_file(path: Path, with_text: bool, encoding: str = "") -> Utterance:
    """Return one audio file as an utterance, which is its own speaker."""
    key = as_id(path.stem) or "_"
    utterance = Utterance(key, key, path, None, name=as_file_name(path.stem))
    return _with_transcript(utterance, transcripts_beside(path) if with_text else [], encoding)


def _users_files(folder: Path) -> list[Path]:
    """Return the files under `folder`, without the tables and TextGrids that a command has written there."""
    files = find_files(folder, r".*")
    records = [path for path in files if path.name == RECORD]
    written = {record.parent / name for record in records for name in read_record(record.parent)}
    ours = {*records, *(path for path in written if path.suffix.lower() not in AUDIO_SUFFIXES)}
    return [path for path in files if path not in ours]


def read_folder(folder: Path, with_text: bool, encoding: str = "") -> tuple[list[Utterance], dict[str, str]]:
    """Return the audio under `folder` as utterances, and why each other file was passed over.

    Each subfolder is a speaker, however deep its files lie. A file in `folder` itself is its own
    speaker. An utterance is named after its file, or after its path if two files share a name.
    """
    files = _users_files(folder)
    audio = {path: path.relative_to(folder) for path in files if is_audio(path)}
    transcripts = _transcripts_by_stem(files)

    id_choices = {}
    name_choices = {}
    speaker_choices = {}
    for path, relative in audio.items():
        short = [*relative.parts[:-1], relative.stem]
        spellings = ([relative.stem], short, relative.parts)
        id_choices[path] = [as_id("-".join(parts)) or "_" for parts in spellings]
        name_choices[path] = ["/".join(map(as_file_name, parts)) for parts in spellings[1:]]
        owner = relative.parts[0]
        speaker_choices[owner] = [as_id(short[0]) or "_", as_id(owner) or "_"]
    keys = distinct_names(id_choices)
    names = distinct_names(name_choices)
    speakers = distinct_names(speaker_choices)

    utterances = []
    for path, relative in audio.items():
        beside = transcripts.get(path.with_suffix(""), []) if with_text else []
        utterance = Utterance(keys[path], speakers[relative.parts[0]], path, None, name=names[path])
        utterances.append(_with_transcript(utterance, beside, encoding))

    stems = {path.with_suffix("") for path in audio}
    skipped = {}
    for path in files:
        if path.suffix.lower() not in TRANSCRIPT_SUFFIXES:
            if path not in audio:
                skipped[str(path.relative_to(folder))] = "not audio"
        elif with_text and path.with_suffix("") not in stems:
            skipped[str(path.relative_to(folder))] = "text with no audio beside it"
    return utterances, skipped
