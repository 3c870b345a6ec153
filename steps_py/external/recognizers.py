"""Running an outside recognizer on some utterances of a data directory."""

import importlib.metadata
import logging
import re
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np

from steps_py.errors import StepsError, located, some
from steps_py.external import moonshine, whisper
from steps_py.external.sphinx import Sphinx
from steps_py.external.whisper_conversion import converted
from steps_py.frontend.waveform.signals import resampled
from steps_py.frontend.waveform.voice_change import gain_against_clipping
from steps_py.io.datadir import DataDir
from steps_py.io.text import decode, parse_table, write_table
from steps_py.io.wav_writer import write_wav
from steps_py.system.outside_options import ALL_FILES, ONE_FILE, OutsideOptions
from steps_py.system.store import audio_digest

log = logging.getLogger(__name__)

_PACKAGES = {"pocketsphinx": "pocketsphinx", "moonshine": moonshine.PACKAGE, "whisper": whisper.PACKAGE}
_DIGITS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
Clip = tuple[str, np.ndarray, int]  # an utterance, its samples on the 16-bit scale, and their rate


def recognizer_identity(options: OutsideOptions) -> str:
    """Return what changes when the recognizer does: a package's version and weights, or a command's files.

    Raises an error if it is not installed.
    """
    if options.recognizer == "command":
        program, *arguments = options.command()
        found = shutil.which(program)
        if not found:
            raise StepsError(f"recognizer-command: '{program}' is not a program on PATH, or cannot be run")
        return audio_digest([shlex.join([found, *arguments]) + " |"])
    try:
        version = importlib.metadata.version(_PACKAGES[options.recognizer])
    except importlib.metadata.PackageNotFoundError:
        raise StepsError(
            f"{options.recognizer} is not installed; run: pip install 'steps-py[{options.recognizer}]'"
        ) from None
    if options.recognizer == "whisper":
        folder = converted(whisper.full_name(options.recognizer_model), "recognizer-model")
        return f"{version} {folder.name}"
    return version


def _clips(data_dir: Path, utterances: list[str], options: OutsideOptions, channel: int) -> Iterator[Clip]:
    """Yield each utterance at the recognizer's rate, with silence around it."""
    narrow = []
    for key, audio in DataDir(data_dir).sources().read(utterances, channel):
        rate = options.recognizer_rate or audio.rate
        if audio.rate < rate:
            narrow.append(key)
        with located(f"utterance {key}"):
            samples = resampled(audio, audio.rate, rate)[:]
        gain = gain_against_clipping(float(samples.min(initial=0)), float(samples.max(initial=0)))
        yield key, np.pad(gain * samples, round(options.recognizer_padding * rate)), rate
    if narrow:
        log.warning(
            "%d utterances were recorded below the recognizer's %d Hz, so lack part of its band: %s",
            len(narrow),
            options.recognizer_rate,
            some(narrow, 3),
        )


def _run_in_process(clips: Iterable[Clip], recognize: Callable[[np.ndarray], str]) -> dict[str, str]:
    texts = {}
    for key, samples, _ in clips:
        with located(f"utterance {key}"):
            texts[key] = recognize(samples) if len(samples) else ""
    return texts


def _output_of(command: list[str], mark: str, path: Path) -> str:
    """Run the command, with no shell and with `path` in place of `mark`, and return what it prints."""
    words = [word.replace(mark, str(path)) for word in command]
    done = subprocess.run(words, stdin=subprocess.DEVNULL, capture_output=True)
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip()[-2000:] or "(nothing)"
        raise StepsError(f"'{shlex.join(command)}' failed with status {done.returncode}; its stderr: {said}")
    return decode(done.stdout, f"the output of '{command[0]}'")


def _run_for_each_file(clips: Iterable[Clip], command: list[str], folder: Path) -> dict[str, str]:
    texts = {}
    for number, (key, samples, rate) in enumerate(clips, 1):
        path = folder / f"{number}.wav"
        write_wav(path, [samples], rate)
        with located(f"utterance {key}"):
            texts[key] = _output_of(command, ONE_FILE, path)
        path.unlink(missing_ok=True)
    return texts


def _run_for_all_files(clips: Iterable[Clip], command: list[str], folder: Path) -> dict[str, str]:
    files = {}
    for number, (key, samples, rate) in enumerate(clips, 1):
        files[key] = folder / f"{number}.wav"
        write_wav(files[key], [samples], rate)
    write_table(folder / "wav.scp", files)
    source = f"the output of '{command[0]}'"
    texts = parse_table(_output_of(command, ALL_FILES, folder / "wav.scp"), source, allow_empty=True)
    for key in texts:
        if key not in files:
            raise StepsError(f"{texts.where(key)}: is not an utterance; expected `id words` lines alone")
    if absent := [key for key in files if key not in texts]:
        raise StepsError(f"{source} has no line for {some(absent, 3)}; print the id alone for no words")
    return dict(texts)


def spell_digits(text: str) -> str:
    """Return the text with each digit as an English word: `room 20` gives `room two zero`."""
    return " ".join(re.sub("[0-9]", lambda digit: f" {_DIGITS[int(digit[0])]} ", text).split())


def recognize_utterances(
    data_dir: Path, utterances: list[str], options: OutsideOptions, grammar: Path | None, channel: int
) -> dict[str, str]:
    """Return the recognizer's text for each utterance, on one line. `grammar` is pocketsphinx's folder."""
    clips = _clips(data_dir, utterances, options, channel)
    with tempfile.TemporaryDirectory() as name:
        if options.recognizer == "pocketsphinx":
            texts = _run_in_process(clips, Sphinx(grammar))
        elif options.recognizer == "moonshine":
            texts = _run_in_process(clips, moonshine.Moonshine())
        elif options.recognizer == "whisper":
            texts = _run_in_process(clips, whisper.WhisperDecoder(options.recognizer_model))
        elif ALL_FILES in options.recognizer_command:
            texts = _run_for_all_files(clips, options.command(), Path(name))
        else:
            texts = _run_for_each_file(clips, options.command(), Path(name))
    if options.spell_digits:
        return {key: spell_digits(text) for key, text in texts.items()}
    return {key: " ".join(text.split()) for key, text in texts.items()}
