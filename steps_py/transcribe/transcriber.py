"""A saved system at work on a user's data directory."""

import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from pathlib import Path
from statistics import median_low

from steps_py import resources
from steps_py.acoustic.align.aligner import DetourOptions
from steps_py.acoustic.graph.extend_lang import extend_lang, read_vocabulary, write_lang_of
from steps_py.acoustic.graph.lang import Lang
from steps_py.decoding.recognizer import MAX_SECONDS
from steps_py.engines import EngineChoice
from steps_py.errors import StepsError, located, some
from steps_py.io.atomic import scratch_dir
from steps_py.io.datadir import DataDir
from steps_py.io.text import read_table
from steps_py.jobs import Jobs
from steps_py.options import Options, option
from steps_py.system.decoding import LATTICE_BEAM
from steps_py.system.recognition import Chain, make_graph, recognize
from steps_py.system.saved import archive
from steps_py.system.saved.engine_choice import engine_for
from steps_py.system.saved.own_front_end import FrontEndParts
from steps_py.system.store import ScratchStore
from steps_py.system.trained import System
from steps_py.system.workbench import Workbench
from steps_py.text.pronouncer import Pronouncer, SpokenWord, Vocabulary
from steps_py.text.spelling import TextOptions
from steps_py.text.tokens import spoken_words, tokens_of
from steps_py.transcribe.align.edge_model import EdgeModel
from steps_py.transcribe.aligning import AligningChain
from steps_py.transcribe.audio import survey as cutting
from steps_py.transcribe.entries import Entries, batches, transcript_of, with_doubts_on_voices, with_warps
from steps_py.transcribe.finishing import Finishing
from steps_py.transcribe.forced_passes import Passage, timed_words
from steps_py.transcribe.judge.ratings.model import RatingModel
from steps_py.transcribe.judge.ratings.rate import with_ratings
from steps_py.transcribe.judge.word_report import guessed_lexicon, mostly_unknown, report_words
from steps_py.transcribe.recognize import free_speech
from steps_py.transcribe.recognize.grammar_words import words_of_grammar
from steps_py.transcribe.recognize.hypotheses import timed_hypotheses
from steps_py.transcribe.results import Transcript, Word

log = logging.getLogger(__name__)

_BATCH_SECONDS = 900  # of audio for each job, between two reports of progress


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
        "it is marked unknown. The lexicon of english is CMUdict.",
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


class Transcriber:
    """Transcribes and aligns with a saved system. `folder` is for working files, and has to outlive it.

    `lexicon` adds to the system's words. `grammar` replaces the one that the system was saved with.
    `parts` names the user's own front end or encoder, for a system that needs one.
    `path` may be the name of a ready system, such as `english`.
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
        saved = archive.unpack(resources.find_system(path), folder / "system", parts)
        self.system = saved.system
        with located(path):
            self.system.spec.front_end.with_weights_named()
        self._saved = saved
        self._path = path
        self._folder = folder
        self._bench = Workbench(ScratchStore(folder / "graphs"), engine_for(saved.engine, engine), jobs)
        self._grammar = grammar or saved.grammar
        self._graph = None if grammar or lexicon else saved.graph
        self._words_beyond_grammar: list[str] = []
        if lexicon:
            new_words = extend_lang(self.system.lang, lexicon, folder / "lang", self.system.spec.text)
            self.system = replace(self.system, lang=(folder / "lang").resolve())
            self._words_beyond_grammar = [] if grammar or saved.open_vocabulary else new_words
        self._lang = Lang(self.system.lang)
        self._guesses_for_grammar: list[str] = []
        with located(path):
            if saved.edges:
                EdgeModel.load(saved.edges)
            if saved.ratings:
                RatingModel.load(
                    saved.ratings, self.system.spec.front_end.front_end().dim, self._vocabulary.phones.speech
                )

    @cached_property
    def _vocabulary(self) -> Vocabulary:
        return read_vocabulary(self._lang)

    def keep_features_in(self, folder: Path) -> None:
        """Keep a costly front end's output in `folder`, for audio that is worked on more than once."""
        spec = self.system.spec
        front_end = spec.front_end.with_extraction(feature_cache=str(folder))
        self.system = replace(self.system, spec=replace(spec, front_end=front_end))

    def _finishing(self, audio: AudioOptions) -> Finishing:
        return Finishing(audio.refine_edges, self._saved.edges)

    def transcribe(self, data_dir: Path, audio: AudioOptions, model: str = "") -> Results:
        """Recognize each utterance of a data directory, and time its words.

        `model` is the Whisper that chooses the words, if the system leaves that to one.
        """
        if self._saved.open_vocabulary and not self._grammar:
            return self._transcribe_free_speech(DataDir(data_dir), audio, model)
        if model:
            raise StepsError("--model has no effect when the words come from a grammar; drop it")
        graph = self._decoding_graph()

        def work(bench: Workbench, system: System, pieces: Path, entries: Entries) -> list[Transcript]:
            decoded = recognize(bench, system, pieces, graph)
            return timed_hypotheses(bench, system, decoded, entries, self._finishing(audio))

        # Segments are the user's own cuts, and stay unless they are too long to decode.
        has_segments = (data_dir / "segments").is_file()
        most = MAX_SECONDS * 2 / 3  # a speaking rate below 1 makes an utterance seem longer
        results = self._run(DataDir(data_dir), audio, work, longest=most if has_segments else None)
        return replace(results, guesses=self._guesses_for_grammar)

    def _transcribe_free_speech(self, data: DataDir, audio: AudioOptions, model: str) -> Results:
        whisper = free_speech.ready_whisper(
            model or getattr(self.system.spec.front_end.config, "encoder", "base")
        )
        pronouncer = Pronouncer(self._vocabulary, self.system.spec.text)

        def work(bench: Workbench, system: System, pieces: Path, entries: Entries) -> list[Transcript]:
            passages = free_speech.hear(whisper, pieces, entries, pronouncer, bench)
            spoken = {name: passage for name, passage in passages.items() if passage.tokens}
            words: dict[str, list[Word]] = {}
            if spoken:
                finishing = self._finishing(audio)
                words, _ = self._align(bench, system, pieces, spoken, free_speech.DETOURS, finishing)
            return [free_speech.transcript(key, entry, passages, words) for key, entry in entries.items()]

        return self._run(data, audio, work, longest=min(audio.cut_above, free_speech.WINDOW_SECONDS))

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
        guess = (word_options or WordOptions()).guess
        pronouncer = Pronouncer(self._vocabulary, text, guess, self._saved.open_vocabulary)
        tokens = {key: tokens_of(own, pronouncer) for key, own in written.items()}
        refused = mostly_unknown(tokens, pronouncer.speller, name)
        usable = {key: own for key, own in tokens.items() if key not in refused}
        report_words(usable, written, name, expect_cmudict=self._saved.open_vocabulary)

        def work(bench: Workbench, system: System, pieces: Path, entries: Entries) -> list[Transcript]:
            passages = {
                key: Passage(list(entry.pieces), tokens[key], entry.speaker, entry.low_voice)
                for key, entry in entries.items()
            }
            finishing = self._finishing(audio)
            words, features = self._align(bench, system, pieces, passages, detours, finishing)
            transcripts = [
                transcript_of(key, with_doubts_on_voices(entry, words[key]), words[key])
                if key in words
                else transcript_of(key, replace(entry, problem="too short for its transcript"))
                for key, entry in entries.items()
            ]
            if self._saved.ratings:
                transcripts = with_ratings(transcripts, entries, self._saved.ratings, bench, system, features)
            return with_warps(transcripts, entries, features)

        results = self._run(data, audio, work, refused)
        transcripts = [replace(own, written=written[own.utterance]) for own in results.transcripts]
        return replace(
            results, transcripts=transcripts, guesses=guessed_lexicon(spoken_words(chain(*usable.values())))
        )

    def _with_words(self, system: System, words: Iterable[SpokenWord], folder: Path) -> System:
        """Return the system with a lang directory, written to `folder`, that has just these words."""
        write_lang_of(words, self._lang, self._vocabulary, folder)
        return replace(system, lang=folder.resolve())

    def _align(
        self,
        bench: Workbench,
        system: System,
        pieces: Path,
        passages: Mapping[str, Passage],
        detours: DetourOptions,
        finishing: Finishing,
    ) -> tuple[dict[str, list[Word]], Path]:
        """Return the words of each passage that is long enough for them, and the features' data directory."""
        needed = spoken_words(token for passage in passages.values() for token in passage.tokens)
        system = self._with_words(system, needed, bench.store.root / "lang")
        task = AligningChain(bench, system, pieces, passages, detours).align_task()
        log.info("aligning ...")
        words = timed_words(replace(task, finishing=finishing), bench.store.root / "log", bench.jobs)
        return words, task.decoding.data

    def warps(self, data_dir: Path, audio: AudioOptions) -> dict[str, float | None]:
        """Return the warp that the system finds for each utterance; None for one with nothing to hear."""
        if self.system.spec.plan.warp in ("none", "f3-online"):
            raise StepsError(
                f"{self._path}: this system finds no warp for a speaker; name one with vtln or f3, "
                "such as auto, or leave out --system"
            )
        if not self._grammar:
            raise StepsError(f"{self._path}: has no grammar to search with; save it again with --grammar")
        graph = self._decoding_graph()

        def work(bench: Workbench, system: System, pieces: Path, entries: Entries) -> list[Transcript]:
            table = Chain(bench, system, pieces, graph).warps()
            assert table
            found = read_table(table).numbers()
            owners = DataDir(pieces).utt2spk if table.name == "spk2warp" else {key: key for key in found}
            return [
                replace(
                    transcript_of(key, entry), warp=median_low(found[owners[piece]] for piece in entry.pieces)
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
            if self._saved.open_vocabulary:
                words = words_of_grammar(self._grammar, Pronouncer(self._vocabulary, self.system.spec.text))
                self._guesses_for_grammar = guessed_lexicon(words)
                self.system = self._with_words(self.system, words, self._folder / "grammar-lang")
            self._graph = make_graph(self._bench, self.system, self._grammar)
        return self._graph

    def _run(
        self,
        data: DataDir,
        audio: AudioOptions,
        work: Callable[[Workbench, System, Path, Entries], list[Transcript]],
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
        found = [transcript_of(key, entry) for key, entry in entries.items() if not entry.pieces]
        for batch in batches(entries, _BATCH_SECONDS * jobs.nj):
            with scratch_dir(self._folder) as scratch:
                cutting.write_pieces(
                    scratch / "pieces", data.sources(), batch, spec.plan.speakers == "utterance"
                )
                bench = Workbench(ScratchStore(scratch), self._bench.engine, jobs)
                found += work(bench, system, scratch / "pieces", batch)
            log.info("%d of %d utterances are done", len(found), len(entries))
        durations = {entry.segment.recording: entry.recording_seconds for entry in entries.values()}
        return Results(sorted(found, key=lambda transcript: transcript.utterance), durations)
