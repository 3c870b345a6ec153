"""Making one cell of a study: training, decoding, tuning, and what a reader must know of the result."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from steps_py import resources
from steps_py.acoustic.graph.grammar import grammar_of
from steps_py.acoustic.graph.lang import Lang
from steps_py.decoding.search_failures import FAILED_SEARCHES
from steps_py.engines import EngineChoice, get_engine, kaldi_decoder
from steps_py.errors import StepsError, some
from steps_py.external.steps import needs_grammar, recognize_outside
from steps_py.io.datadir import DataDir
from steps_py.io.text import read_table
from steps_py.jobs import Jobs
from steps_py.study import overlap, tuning
from steps_py.study.cache import Cache, NotCached, read_warnings
from steps_py.study.links import file_name, link_all, link_decode, link_model
from steps_py.study.results import OTHER_DATA, Cell, Outputs, failed_searches
from steps_py.study.rows import FALLBACK, Flag
from steps_py.study.spec import Study
from steps_py.system import training
from steps_py.system.adapting import adapted
from steps_py.system.decoding import Decoded, reweighted, with_lattices, words_at
from steps_py.system.recognition import make_graph, recognize
from steps_py.system.saved.record import record_path, write_record
from steps_py.system.spec import SystemSpec
from steps_py.system.store import file_digest
from steps_py.system.trained import System
from steps_py.system.workbench import Workbench
from steps_py.text.spelling import Speller, TextOptions

# Steps that neither train nor decode, so `steps-py report` may compute them.
_REPORTING_STEPS = ("audio", "voices", "fingerprints", "tuned", "rescore", "report")


def _tools(engine: str) -> dict[str, str]:
    """Return a digest of Kaldi's version and commit, or else of its decoder, if the engine runs Kaldi."""
    if engine != "kaldi":
        return {}
    source = resources.kaldi_root() / "src"
    # Only a build writes version.h. Without it the programs come from elsewhere, and the clone does not tell.
    built = source / "base/version.h"
    return {"Kaldi": file_digest(source / ".version", built if built.exists() else kaldi_decoder() or built)}


class CellMaker:
    """Makes the cells of one study in one work directory. Without `compute`, a missing step is NotCached."""

    def __init__(
        self,
        study: Study,
        work_dir: Path,
        engine: EngineChoice,
        jobs: Jobs,
        overrides: Mapping[str, str],
        compute: bool,
    ) -> None:
        self.study = study
        self.data = work_dir / "data"
        self.exp = work_dir / "exp"
        chosen = get_engine(engine)
        self.cache = Cache(self.exp / "cache", _tools(chosen.name))
        self.cache.may_build = lambda kind: compute or kind in _REPORTING_STEPS
        self.bench = Workbench(self.cache, chosen, jobs)
        self.progress = ""  # such as [3/12], for the log
        self._overrides = overrides
        self._oov: dict[tuple[Path, str, TextOptions], float] = {}
        self._overlaps: dict[tuple[str, str, str, int], list[Flag]] = {}

    def spec(self, train: str, name: str, test: str, repeat: int = 0) -> SystemSpec:
        """Return a system's options for one cell. Each `repeat` adds one to its seed."""
        spec = self.study.system(name, train, test, self._overrides)
        return replace(spec, training=replace(spec.training, seed=spec.training.seed + repeat))

    def _folder(self, train: str, name: str) -> Path:
        return self.exp / file_name(train) / file_name(name)

    def train(self, train: str, name: str, test: str, repeat: int = 0) -> System:
        """Train a cell's system, and link the first seed's model under exp/<train>/<system>."""
        spec = self.spec(train, name, test, repeat)
        seed = f", seed {spec.training.seed}" if repeat else ""
        heading = f"{self.progress} {name}, {train} -> {test} ({self.bench.engine.name} engine{seed})"
        self.cache.heading = heading.strip()
        system = training.train(self.bench, spec, self.data / train, self.data / "local/lexicon.txt")
        if untranscribed := spec.self_training.adapt_on:
            system = adapted(
                self.bench, system, self.data / untranscribed, grammar_of(self.data / untranscribed)
            )
        if not repeat:
            link_model(self._folder(train, name), system.model, system.lang)
            write_record(record_path(self._folder(train, name)), system, self.bench.engine.name)
        return system

    def cell(self, train: str, name: str, test: str, repeat: int = 0) -> Cell:
        """Train and decode one cell, as far as the cache lacks it."""
        try:
            if self.spec(train, name, test).outside.recognizer:
                return self._outside_cell(train, name, test)
            return self._cell(train, name, test, repeat)
        except NotCached as error:
            raise NotCached(f"system '{name}': {error}") from None
        except StepsError as error:
            raise StepsError(f"system '{name}': {error}") from error

    def _cell(self, train: str, name: str, test: str, repeat: int) -> Cell:
        self.cache.trail.clear()
        system = self.train(train, name, test, repeat)
        data = DataDir(self.data / test)
        oov = self._oov_rate(system, data)
        tuned = self._tuning(system, train, test, repeat)
        choices = tuning.read_choices(tuned) if tuned else []
        if choices:
            system = tuning.decoding_at(system, tuning.most_chosen(choices))
        decoded = self._recognize(system, test)
        flags = self._warnings()
        # A last pass that was run again for its lattices took its transforms from the decode before.
        kinds = (decoded.task.transforms or decoded.folder) / "spk2fmllr"
        outputs = Outputs(decoded.folder, decoded.warps, system.model, decoded.task.data, transforms=kinds)
        if tuned and system.spec.plan.tune_on == tuning.OTHER_SPEAKERS:
            outputs = replace(outputs, folder=tuned, weights=tuple(choices))
        elif tuned:
            folder = reweighted(self.bench, decoded, *choices[0][:2]).folder
            outputs = replace(outputs, folder=folder, weights=(choices[0],))
        if not repeat:
            self._keep(system, self._folder(train, name), file_name(test), decoded, outputs)
        flags = [
            *self.overlaps(system.spec, train, test),
            *failed_searches(data, decoded.folder, outputs.folder),
            *tuning.edge_flags(outputs.weights, tuning.grid_of(system.spec)),
            *flags,
        ]
        return Cell(train, test, system.spec, data, outputs, tuple(flags), oov)

    def _outside_cell(self, train: str, name: str, test: str) -> Cell:
        """Run a recognizer that is not ours, which needs no training."""
        spec = self.spec(train, name, test)
        data = DataDir(self.data / test)
        self.cache.trail.clear()
        self.cache.heading = f"{self.progress} {name} on {test}".strip()
        folder = recognize_outside(
            self.bench,
            spec.outside,
            data.path,
            grammar_of(data.path) if needs_grammar(spec.outside) else None,
            alone=spec.plan.speakers == "utterance",
            channel=spec.front_end.extraction.channel,
        )
        link_decode(self._folder(OTHER_DATA, name) / f"decode_{file_name(test)}", folder.iterdir())
        warps = folder / "spk2warp" if (folder / "spk2warp").exists() else None
        flags = (*failed_searches(data, folder), *self._warnings())
        return Cell(OTHER_DATA, test, spec, data, Outputs(folder, warps), flags)

    def _keep(self, system: System, folder: Path, test: str, decoded: Decoded, outputs: Outputs) -> None:
        """Link a cell's outputs, and record its system for `save-system` with the weights most chosen."""
        link_all(folder, {f"graph_{test}": decoded.task.setup.graph_dir, f"data_{test}": decoded.task.data})
        # Hypotheses tuned on other speakers have no folder of lattices and transforms of their own.
        beside = [path for path in decoded.folder.iterdir() if not path.name.startswith("ali.")]
        link_decode(folder / f"decode_{test}", [*beside, *outputs.folder.iterdir()])
        if outputs.weights:
            lm_weight, penalty, *_ = tuning.most_chosen(outputs.weights)
            system = replace(system, tuned=(lm_weight, penalty))
        write_record(record_path(folder, test), system, self.bench.engine.name)

    def _recognize(self, system: System, test: str) -> Decoded:
        graph = make_graph(self.bench, system, grammar_of(self.data / test))
        decoded = recognize(self.bench, system, self.data / test, graph)
        return with_lattices(self.bench, decoded) if system.spec.plan.tune_on else decoded

    def _oov_rate(self, system: System, data: DataDir) -> float | None:
        """Return the percentage of the set's words that the lexicon lacks, and stop if there are too many."""
        if not data.has("text"):
            return None
        options = system.spec.text
        key = (system.lang, data.path.name, options)
        if key not in self._oov:
            text = data.transcripts()
            references = {utterance: text[utterance] for utterance in data.utt2spk}
            self._oov[key] = Speller(Lang(system.lang).words, options).check(references, data.path).rate
        return self._oov[key]

    def _warnings(self) -> list[Flag]:
        """Flag the failed searches and warnings of the steps on the cache's trail, whenever they were run."""
        inside_work_dir = f"{self.cache.root.parent.parent}{os.sep}"
        flags = []
        for step in dict.fromkeys(self.cache.trail):
            if (step / FAILED_SEARCHES).exists():
                keys = sorted(read_table(step / FAILED_SEARCHES))
                text = f"a search of the {step.name.split('-')[0]} step failed on {len(keys)} utterances"
                flags.append(Flag("failed-search", f"{text}: {some(keys, 3)}"))
            others = (text for text in read_warnings(step) if FAILED_SEARCHES not in text)
            flags += [Flag(FALLBACK, text.replace(inside_work_dir, "")) for text in others]
        return list(dict.fromkeys(flags))

    def _tuning(self, system: System, train: str, test: str, repeat: int) -> Path | None:
        """Return the step that chooses a cell's weights; None if they are fixed."""
        dev = system.spec.plan.tune_on
        if not dev:
            return None
        if dev == tuning.OTHER_SPEAKERS:
            return self._tune(tuning.cross_validate, system, test)
        steps_so_far = len(self.cache.trail)
        on_dev = replace(system, spec=self.spec(train, system.spec.name, dev, repeat))
        folder = self._tune(tuning.choose_for_all, on_dev, dev)
        del self.cache.trail[steps_so_far:]  # a dev set's warnings are not the test set's
        return folder

    def _tune(self, choose: tuning.Chooser, system: System, test: str) -> Path:
        """Return the step in which `choose` picks among the system's words at each point of the grid.

        LM weights and penalties are read from lattices, but each MFCC weight is a decode of its own.
        """
        data = DataDir(self.data / test)
        grid = tuning.grid_of(system.spec)
        decodes = {
            rest: self._recognize(tuning.decoding_at(system, point), test)
            for rest, point in {point[2:]: point for point in grid}.items()
        }

        def build(out: Path) -> None:
            pairs = system.spec.plan.tuning_grid
            words = {rest: words_at(self.bench, decoded, pairs) for rest, decoded in decodes.items()}
            choose(
                data, {point: words[point[2:]][point[0], point[1]] for point in grid}, system.spec.text, out
            )

        key = {
            "how": choose.__name__,
            "decodes": [decoded.folder for decoded in decodes.values()],
            "grid": grid,
            "truth": file_digest(data.path / "text", data.path / "utt2spk"),
            "options": system.spec.text,
        }
        return self.cache.step("tuned", "", key, build)

    def _fingerprints(self, name: str, channel: int) -> dict[str, overlap.Fingerprint]:
        audio = self.bench.audio(self.data / name, with_text=False)
        key = {"audio": audio, "channel": channel}
        folder = self.cache.step(
            "fingerprints", "", key, lambda out: overlap.write_fingerprints(audio, channel, out)
        )
        return overlap.read_fingerprints(folder)

    def _overlap(self, test: str, seen: str, role: str, channel: int) -> list[Flag]:
        key = (test, seen, role, channel)
        if key not in self._overlaps:
            self._overlaps[key] = overlap.overlap_flags(
                DataDir(self.data / test),
                self._fingerprints(test, channel),
                DataDir(self.data / seen),
                self._fingerprints(seen, channel),
                role,
            )
        return self._overlaps[key]

    def overlaps(self, spec: SystemSpec, train: str, test: str) -> list[Flag]:
        """Flag what the test set shares with the training set, and with any set that weights are tuned on."""
        if spec.outside.recognizer:
            return []
        channel = spec.front_end.extraction.channel
        flags = self._overlap(test, train, "training", channel)
        if spec.self_training.adapt_on:
            flags = flags + self._overlap(test, spec.self_training.adapt_on, "adaptation", channel)
        if spec.plan.tune_on in ("", tuning.OTHER_SPEAKERS):
            return flags
        return flags + self._overlap(test, spec.plan.tune_on, "tuning", channel)

    def pitch(self, spec: SystemSpec, test: str) -> Path:
        """Return the utt2f0 of a test set, for results by pitch."""
        audio = self.bench.audio(self.data / test, with_text=False)
        return self.bench.voices(audio, spec.front_end.extraction.channel, f3=False) / "utt2f0"
