"""A saved system at work on a user's data directory."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from statistics import median_low

from steps_py.acoustic.align.aligner import DetourOptions
from steps_py.acoustic.graph.extend_lang import extend_lang, read_vocabulary, write_lang_of
from steps_py.acoustic.graph.lang import UNKNOWN, Lang
from steps_py.decoding.options import AdaptOptions
from steps_py.decoding.recognizer import MAX_SECONDS
from steps_py.engines import EngineChoice
from steps_py.errors import StepsError, located, some
from steps_py.io.atomic import scratch_dir
from steps_py.io.datadir import DataDir, group_by
from steps_py.io.text import read_table, read_text, read_transcripts
from steps_py.jobs import Jobs
from steps_py.options import Options, option
from steps_py.system.decoding import LATTICE_BEAM, Decoded, confidences
from steps_py.system.recognition import Chain, make_graph, recognize
from steps_py.system.saved import archive
from steps_py.system.saved.engine_choice import engine_for
from steps_py.system.saved.own_front_end import FrontEndParts
from steps_py.system.store import ScratchStore
from steps_py.system.trained import System
from steps_py.system.workbench import Workbench
from steps_py.text.pronouncer import Pronouncer, SpokenWord, Vocabulary
from steps_py.text.spelling import TextOptions
from steps_py.text.tokens import Token, spoken_words, tokens_of
from steps_py.transcribe import cutting
from steps_py.transcribe.aligning import AligningChain
from steps_py.transcribe.cutting import SurveyedAudio, with_doubts_on_voices
from steps_py.transcribe.forced_passes import AlignTask, Passage, timed_words
from steps_py.transcribe.results import Transcript, Word
from steps_py.transcribe.word_report import guessed_lexicon, mostly_unknown, report_words

log = logging.getLogger(__name__)

_BATCH_SECONDS = 900  # of audio for each job, between two reports of progress
_Entries = Mapping[str, SurveyedAudio]


@dataclass(frozen=True)
class AudioOptions(Options):
    """How a user's recordings are read, cut and timed."""

    channel: int = option(
        -1,
        "Which channel of a stereo recording to use: 0 is the left, 1 the right, and -1 the one with speech.",
        low=-1,
    )
    cut_above: float = option(
        60.0,
        "A recording longer than this many seconds is worked on in pieces, cut at its pauses.",
        low=1,
        high=600,
    )
    find_speech: bool = option(
        True, "Leave out long pauses and noise, and treat a man and a child in one file as two voices."
    )
    refine_edges: bool = option(True, "Move each boundary to the nearest change in the spectrum.")


@dataclass(frozen=True)
class WordOptions(Options):
    """What is done with a transcript's words that the lexicon lacks."""

    guess: bool = option(
        True,
        "Look up a word that the lexicon lacks in CMUdict, and failing that guess its phones. With false, "
        "it is marked unknown.",
    )


@dataclass(frozen=True)
class Results:
    """A transcript for each utterance, failed ones included, and each recording's length in seconds."""

    transcripts: list[Transcript]
    durations: dict[str, float]
    guesses: Sequence[str] = ()  # lexicon lines, for the words whose pronunciations were guessed


def _for_any_audio(system: System, channel: int) -> System:
    """Return the system with resampling allowed, lattices on, and speakers left to `write_pieces`."""
    spec = system.spec
    front_end = spec.front_end.with_config(allow_downsample=True, allow_upsample=True)
    spec = replace(
        spec,
        front_end=front_end.with_extraction(channel=channel),
        search=replace(spec.search, lattice_beam=spec.search.lattice_beam or LATTICE_BEAM),
        plan=replace(spec.plan, speakers="given"),
    )
    return replace(system, spec=spec)


def _batches(entries: _Entries, seconds: float) -> Iterator[dict[str, SurveyedAudio]]:
    """Yield whole speakers, about `seconds` of audio at a time. No step looks beyond one speaker."""
    batch: dict[str, SurveyedAudio] = {}
    total = 0.0
    for keys in group_by({key: entry.speaker for key, entry in entries.items() if entry.pieces}).values():
        batch |= {key: entries[key] for key in keys}
        total += sum(entries[key].segment.end - entries[key].segment.start for key in keys)
        if total >= seconds:
            yield batch
            batch = {}
            total = 0.0
    if batch:
        yield batch


def _transcript(key: str, entry: SurveyedAudio, words: Sequence[Word] = ()) -> Transcript:
    segment = entry.segment
    end = max(segment.end, segment.start)
    transcript = Transcript(
        key, entry.speaker, segment.recording, max(segment.channel, 0), segment.start, end
    )
    return replace(transcript, words=tuple(words), problem=entry.problem, doubts=entry.doubts)


def _with_warps(transcripts: Sequence[Transcript], entries: _Entries, features: Path) -> list[Transcript]:
    """Add the warp that each utterance's features were made with; of several pieces, the longest's."""
    warps = DataDir(features).per_utterance("warp") or {}
    return [replace(own, warp=warps.get(entries[own.utterance].longest_piece)) for own in transcripts]


def _evenly_timed(labels: Sequence[str], start: float, end: float) -> list[Word]:
    times = [round(start + (end - start) * index / len(labels), 6) for index in range(len(labels) + 1)]
    return [Word(label, times[index], times[index + 1]) for index, label in enumerate(labels)]


def _recognized(word: str) -> Token:
    """Return a token for a word of a hypothesis. Its phones are in the system's lang directory already."""
    if word == UNKNOWN:
        return Token(word, (), is_tag=True)
    return Token(word, ((SpokenWord(word, (), "lexicon"),),))


class Transcriber:
    """Transcribes and aligns with a saved system. `folder` is for working files, and has to outlive it.

    `lexicon` adds to the system's words. `grammar` replaces the one that the system was saved with.
    `parts` names the user's own front end or encoder, for a system that needs one.
    """

    def __init__(
        self,
        path: Path,
        folder: Path,
        jobs: Jobs,
        engine: EngineChoice = "auto",
        lexicon: Path | None = None,
        grammar: Path | None = None,
        parts: FrontEndParts | None = None,
    ) -> None:
        saved = archive.unpack(path, folder / "system", parts)
        self.system = saved.system
        with located(path):
            self.system.spec.front_end.with_weights_named()
        self._path = path
        self._folder = folder
        self._bench = Workbench(ScratchStore(folder / "graphs"), engine_for(saved.engine, engine), jobs)
        self._grammar = grammar or saved.grammar
        self._graph = None if grammar or lexicon else saved.graph
        self._words_beyond_grammar: list[str] = []
        if lexicon:
            new_words = extend_lang(self.system.lang, lexicon, folder / "lang", self.system.spec.text)
            self.system = replace(self.system, lang=(folder / "lang").resolve())
            self._words_beyond_grammar = [] if grammar else new_words
        self._lang = Lang(self.system.lang)

    @cached_property
    def _vocabulary(self) -> Vocabulary:
        return read_vocabulary(self._lang)

    def transcribe(self, data_dir: Path, audio: AudioOptions) -> Results:
        """Recognize each utterance of a data directory, and time its words."""
        graph = self._decoding_graph()

        def work(bench: Workbench, system: System, pieces: Path, entries: _Entries) -> list[Transcript]:
            decoded = recognize(bench, system, pieces, graph)
            return _timed_hypotheses(bench, system, decoded, entries, audio.refine_edges)

        # Segments are the user's own cuts, and stay unless they are too long to decode.
        has_segments = (data_dir / "segments").is_file()
        most = MAX_SECONDS * 2 / 3  # a speaking rate below 1 makes an utterance seem longer
        return self._run(DataDir(data_dir), audio, work, longest=most if has_segments else None)

    def align(
        self,
        data_dir: Path,
        audio: AudioOptions,
        detours: DetourOptions,
        text: TextOptions,
        name: object,
        word_options: WordOptions | None = None,
        texts: Mapping[str, str] | None = None,
    ) -> Results:
        """Align each utterance of a data directory to its text. Messages call the transcripts `name`.

        `texts` has each utterance's transcript, in place of the directory's own.
        """
        data = DataDir(data_dir)
        written = texts or {key: " ".join(words) for key, words in data.transcripts().items()}
        pronouncer = Pronouncer(self._vocabulary, text, (word_options or WordOptions()).guess)
        tokens = {key: tokens_of(own, pronouncer) for key, own in written.items()}
        refused = mostly_unknown(tokens, pronouncer.speller, name)
        usable = {key: own for key, own in tokens.items() if key not in refused}
        report_words(usable, written, name)

        def work(bench: Workbench, system: System, pieces: Path, entries: _Entries) -> list[Transcript]:
            passages = {
                key: Passage(list(entry.pieces), tokens[key], entry.speaker, entry.low_voice)
                for key, entry in entries.items()
            }
            needed = spoken_words(token for key in entries for token in tokens[key])
            system = replace(system, lang=(bench.store.root / "lang").resolve())
            write_lang_of(needed, self._lang, self._vocabulary, system.lang)
            task = AligningChain(bench, system, pieces, passages, detours).align_task()
            task = replace(task, refine_edges=audio.refine_edges)
            log.info("aligning ...")
            words = timed_words(task, bench.store.root / "log", bench.jobs)
            transcripts = [
                _transcript(key, with_doubts_on_voices(entry, words[key]), words[key])
                if key in words
                else _transcript(key, replace(entry, problem="too short for its transcript"))
                for key, entry in entries.items()
            ]
            return _with_warps(transcripts, entries, task.decoding.data)

        results = self._run(data, audio, work, refused)
        transcripts = [replace(own, written=written[own.utterance]) for own in results.transcripts]
        return replace(results, transcripts=transcripts, guesses=guessed_lexicon(usable))

    def warps(self, data_dir: Path, audio: AudioOptions) -> dict[str, float | None]:
        """Return the warp that the system finds for each utterance; None for one with nothing to hear."""
        if not self._grammar:
            raise StepsError(f"{self._path}: has no grammar to search with; save it again with --grammar")
        graph = self._decoding_graph()

        def work(bench: Workbench, system: System, pieces: Path, entries: _Entries) -> list[Transcript]:
            table = Chain(bench, system, pieces, graph).warps()
            if table is None:
                raise StepsError(
                    f"{self._path}: this system finds no warp for a speaker; name one with vtln or f3, "
                    "such as auto, or leave out --system"
                )
            found = read_table(table).numbers()
            owners = DataDir(pieces).utt2spk if table.name == "spk2warp" else {key: key for key in found}
            return [
                replace(
                    _transcript(key, entry), warp=median_low(found[owners[piece]] for piece in entry.pieces)
                )
                for key, entry in entries.items()
            ]

        results = self._run(DataDir(data_dir), audio, work)
        return {transcript.utterance: transcript.warp for transcript in results.transcripts}

    def _decoding_graph(self) -> Path:
        if not self._grammar:
            raise StepsError(f"{self._path}: was saved without a grammar; name one with --grammar")
        if not self._graph:
            if self._words_beyond_grammar:
                log.warning(
                    "new words are recognized only if the grammar has them; if the saved one does not, "
                    "name another with --grammar: %s",
                    some(self._words_beyond_grammar),
                )
            self._graph = make_graph(self._bench, self.system, self._grammar)
        return self._graph

    def _run(
        self,
        data: DataDir,
        audio: AudioOptions,
        work: Callable[[Workbench, System, Path, _Entries], list[Transcript]],
        refused: Mapping[str, str] | None = None,
        longest: float | None = None,
    ) -> Results:
        """Look the audio over, and hand the usable part to `work`, some speakers at a time.

        `refused` has the utterances that are known to be unusable, each with the reason.
        `longest` takes the place of `audio.cut_above`.
        """
        jobs = self._bench.jobs
        spec = self.system.spec
        channel = spec.front_end.extraction.channel if audio.channel < 0 else audio.channel
        system = _for_any_audio(self.system, channel)
        cuts = cutting.Cuts(longest or audio.cut_above, audio.find_speech)
        entries = cutting.survey(data, system.spec.front_end, cuts, self._folder / "log", jobs)
        entries |= {
            key: replace(entries[key], pieces={}, problem=why) for key, why in (refused or {}).items()
        }
        found = [_transcript(key, entry) for key, entry in entries.items() if not entry.pieces]
        for batch in _batches(entries, _BATCH_SECONDS * jobs.nj):
            with scratch_dir(self._folder) as scratch:
                cutting.write_pieces(
                    scratch / "pieces", data.sources(), batch, spec.plan.speakers == "utterance"
                )
                bench = Workbench(ScratchStore(scratch), self._bench.engine, jobs)
                found += work(bench, system, scratch / "pieces", batch)
            log.info("%d of %d utterances are done", len(found), len(entries))
        durations = {entry.segment.recording: entry.recording_seconds for entry in entries.values()}
        return Results(sorted(found, key=lambda transcript: transcript.utterance), durations)


def _timed_hypotheses(
    bench: Workbench, system: System, decoded: Decoded, entries: _Entries, refine_edges: bool
) -> list[Transcript]:
    """Time the recognized words by aligning them, with the features and transforms of the last pass."""
    hypotheses = read_transcripts(decoded.folder / "hyp")
    sureness = confidences(bench, decoded)
    listing = decoded.folder / "undecoded_utts"
    undecoded = set(read_text(listing).split()) if listing.exists() else set()
    decoding = decoded.task
    if decoding.adaptation.fmllr != "none":
        decoding = replace(decoding, adaptation=AdaptOptions(), first_pass=None, transforms=decoded.folder)
    speakers = DataDir(decoding.data).utt2spk
    passages = {
        piece: Passage([piece], [_recognized(word) for word in words], speakers[piece])
        for piece, words in hypotheses.items()
        if words
    }
    log.info("timing the words ...")
    task = AlignTask(decoding, system.lang, passages, DetourOptions(detours=False), refine_edges)
    timed = timed_words(task, bench.store.root / "log", bench.jobs) if passages else {}
    transcripts = []
    for key, entry in entries.items():
        words: list[Word] = []
        problems = []
        for piece, segment in entry.pieces.items():
            place = f"from {segment.start:.2f} to {segment.end:.2f} s"
            if piece in undecoded:
                problems.append(f"the search found no path {place}")
            elif piece in passages:
                if piece not in timed:
                    problems.append(f"the words {place} could not be timed, and are spaced evenly")
                own = timed.get(piece) or _evenly_timed(hypotheses[piece], segment.start, segment.end)
                # A lattice compares words with other words only, so it is as sure of those in a tune.
                sure = sureness[piece] if entry.is_speech(piece) else [0.0] * len(own)
                for word, confidence in zip(own, sure, strict=True):
                    words.append(replace(word, position=len(words), confidence=confidence))
        transcripts.append(_transcript(key, replace(entry, problem="; ".join(problems)), words))
    return _with_warps(transcripts, entries, decoding.data)
