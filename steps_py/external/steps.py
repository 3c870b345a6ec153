"""The steps from a data directory to `hyp` for a recognizer that is not ours.

For each version of the audio that the settings name: write it, and recognize it. Then, if there
are several versions, choose one output for each utterance.
"""

import logging
from collections import Counter
from collections.abc import Mapping
from pathlib import Path

from steps_py.errors import StepsError, some
from steps_py.external import sphinx
from steps_py.external.choice import Chooser
from steps_py.external.recognizers import recognize_utterances, recognizer_identity
from steps_py.frontend.waveform.voice_warp import VoiceOptions
from steps_py.io.atomic import copy_files
from steps_py.io.datadir import DataDir
from steps_py.io.text import read_transcripts, write_table
from steps_py.normalized_audio import AudioTask, normalize_data_dir
from steps_py.system.outside_options import OutsideOptions
from steps_py.system.store import file_digest
from steps_py.system.workbench import Workbench

__all__ = ["OutsideOptions", "needs_grammar", "recognize_outside"]
log = logging.getLogger(__name__)


def _follows_grammar(options: OutsideOptions) -> bool:
    return options.recognizer == "pocketsphinx" and options.recognizer_grammar == "test-set"


def needs_grammar(options: OutsideOptions) -> bool:
    """Tell whether the test set's grammar is used: by the recognizer, or to choose among outputs."""
    return _follows_grammar(options) or len(options.versions()) > 1


def recognize_outside(
    bench: Workbench,
    options: OutsideOptions,
    data_dir: Path,
    grammar: Path | None,
    *,
    alone: bool = False,
    channel: int = -1,
) -> Path:
    """Return a directory with `hyp`, and with `spk2warp` if one changed version of the audio was heard.

    Only the audio and speakers of `data_dir` are read. With `alone`, each utterance is its own speaker.
    """
    identity = recognizer_identity(options)
    if grammar is None and needs_grammar(options):
        raise StepsError(f"{data_dir}: needs a grammar, for pocketsphinx or for a choice among outputs")
    recorded = bench.audio(data_dir, with_text=False, alone=alone)
    compiled = None
    if grammar and _follows_grammar(options):
        compiled = _sphinx_grammar(bench, grammar, options.pronunciations, identity)
    decodes = {}
    for name, change in options.versions().items():
        if change is None:
            decodes[name] = _decode(bench, options, recorded, compiled, channel, identity)
        else:
            changed = _changed_audio(bench, recorded, change, channel)
            decodes[name] = _decode(bench, options, changed, compiled, -1, identity)
    if grammar is None or len(decodes) == 1:
        return next(iter(decodes.values()))
    key = {"versions": [list(item) for item in decodes.items()], "grammar": _grammar_key(grammar)}
    return bench.store.step("choice", "", key, lambda out: _choose(decodes, grammar, out))


def _grammar_key(grammar: Path) -> list[str]:
    return [grammar.name, file_digest(grammar)]


def _sphinx_grammar(bench: Workbench, grammar: Path, lexicon: str, identity: str) -> Path:
    def build(out: Path) -> None:
        sphinx.write_grammar(grammar, lexicon, out)

    key = {
        "grammar": _grammar_key(grammar),
        "pronunciations": file_digest(Path(lexicon)) if lexicon else "",
        "pocketsphinx": identity,
    }
    return bench.store.step("sphinx", "", key, build)


def _changed_audio(bench: Workbench, recorded: Path, change: VoiceOptions, channel: int) -> Path:
    def build(out: Path) -> None:
        normalize_data_dir(AudioTask(recorded, change, channel), out, bench.jobs)

    key = {"audio": recorded, "change": change, "channel": channel}
    return bench.store.step("wavs", "changing the audio", key, build)


def _decode(
    bench: Workbench, options: OutsideOptions, audio: Path, compiled: Path | None, channel: int, identity: str
) -> Path:
    options = options.without_audio()

    def build(out: Path) -> None:
        parts = [(audio, part, options, compiled, channel) for part in DataDir(audio).split(bench.jobs.nj)]
        texts: dict[str, str] = {}
        for found in bench.jobs.run(out / "log/recognize", recognize_utterances, parts):
            texts |= found
        if silent := [key for key, text in texts.items() if not text]:
            log.warning(
                "no words came out for %d of %d utterances: %s", len(silent), len(texts), some(silent, 3)
            )
        write_table(out / "hyp", texts)
        copy_files(audio, out, "spk2warp")

    key = {
        "audio": audio,
        "options": options,
        "grammar": compiled,
        "channel": channel,
        "recognizer": identity,
    }
    return bench.store.step("outside", f"recognizing with {options.recognizer}", key, build)


def _choose(decodes: Mapping[str, Path], grammar: Path, out: Path) -> None:
    """Write the chosen outputs as `hyp`, and the name of each one's version as `utt2version`."""
    chooser = Chooser(grammar)
    names = list(decodes)
    outputs = {name: read_transcripts(folder / "hyp") for name, folder in decodes.items()}
    chosen = {key: names[chooser.choose([outputs[name][key] for name in names])] for key in outputs[names[0]]}
    write_table(out / "hyp", {key: " ".join(outputs[name][key]) for key, name in chosen.items()})
    write_table(out / "utt2version", chosen)
    counts = Counter(chosen.values())
    log.info("  outputs chosen: %s", ", ".join(f"{counts[name]} {name}" for name in names))
