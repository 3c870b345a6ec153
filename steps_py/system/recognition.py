"""The order of the steps from audio to words: warp, features and CMVN, first pass, fMLLR, last pass."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import cast

from steps_py.decoding.decode import DecodeRequest
from steps_py.decoding.recognizer import RecognizerSetup
from steps_py.features.loader import FeatureOptions
from steps_py.io.datadir import DataDir
from steps_py.io.text import write_table
from steps_py.jobs import Jobs
from steps_py.normalize.formant_search import estimate_alphas
from steps_py.normalize.lengths import PAPER_GRID, write_lengths
from steps_py.normalize.pitch_search import estimate_pitch_targets
from steps_py.normalize.speaking_rate import estimate_rates
from steps_py.normalize.voices import estimate_f3_warps
from steps_py.normalize.warp_options import SEARCHES, WarpOptions, WarpSearch
from steps_py.normalize.warp_prior import apply_pitch_prior
from steps_py.normalize.warp_search import estimate_warps
from steps_py.system.decoding import Decoded, decode_in_passes, reweighted
from steps_py.system.store import file_digest, front_end_key
from steps_py.system.trained import System
from steps_py.system.workbench import Workbench

_Search = Callable[
    [RecognizerSetup, Path, FeatureOptions, Path, Jobs], None
]  # (setup, data, front end, out, jobs)


def make_graph(bench: Workbench, system: System, grammar: Path) -> Path:
    """Return the graph directory for an ARPA file, or a word list named word_loop or single_word."""
    text = system.spec.text

    def build(out: Path) -> None:
        bench.engine.graphs.make_graph(system.lang, grammar, system.base_model, out, bench.jobs, text)

    key = {
        "model": system.base_model,
        "lang": system.lang,
        "text": text,
        "grammar": [grammar.name, file_digest(grammar)],
    }
    return bench.store.step("graph", "graph", key, build)


def recognize(bench: Workbench, system: System, data_dir: Path, graph: Path) -> Decoded:
    """Run a system's whole chain on a data directory. Only its audio and speakers are read."""
    decoded = Chain(bench, system, data_dir, graph).run()
    return reweighted(bench, decoded, *system.tuned) if system.tuned else decoded


class Chain:
    """One system on one data directory. `run` has the order; each other method is one step."""

    def __init__(self, bench: Workbench, system: System, data_dir: Path, graph: Path) -> None:
        self.bench = bench
        self.system = system
        self.spec = system.spec
        self.search_front_end = bench.with_cache(system.search_front_end)
        self.audio = bench.audio(data_dir, with_text=False, alone=self.spec.plan.speakers == "utterance")
        self.setup = RecognizerSetup(bench.engine.name, system.base_model, graph, self.spec.search)

    def run(self) -> Decoded:
        """Run every step, and return the last decode."""
        task, warps = self.prepare()
        return Decoded(*decode_in_passes(self.bench, task, self.spec.adaptation), warps)

    def prepare(self) -> tuple[DecodeRequest, Path | None]:
        """Run the steps before the first pass. Returns what is to be decoded, and the table of warps."""
        spec = self.spec
        warps = self.warps()
        maps = self.normalizations(warps)
        task = DecodeRequest(
            replace(self.setup, model_dir=self.system.model),
            self.features(spec.front_end, maps),
            spec.scoring,
        )
        if spec.plan.adaptive:
            task = replace(task, lengths=self._lengths())
        if spec.plan.deltas_from == "piecewise":
            piecewise = spec.front_end.with_config(vtln_gap="piecewise")
            task = replace(task, delta_data=self.features(piecewise, maps))
        return task, warps

    def warps(self) -> Path | None:
        """Return the spk2warp or utt2warp file; None if the system has no warp, or finds it on line."""
        plan = self.spec.plan
        if plan.warp in SEARCHES:
            options = replace(self.spec.warping, warp_search=cast(WarpSearch, plan.warp))
            lengths = None
            if plan.warp_on == "truncated":
                options = replace(options, warp_ceps=self.spec.scoring.truncate)
                lengths = self._lengths() if plan.adaptive else None
            folder = self._warp_search(options, lengths)
            table = folder / ("spk2warp" if options.warp_per == "speaker" else "utt2warp")
            return self._with_pitch_prior(table) if plan.pitch_prior else table
        if plan.warp == "f3":
            return self._f3_warps() / "spk2warp"
        if plan.fixed_warp is not None:
            return self._one_warp(plan.fixed_warp) / "spk2warp"
        return None

    def normalizations(self, warps: Path | None) -> list[Path]:
        """Return the tables that make-feats is to honour: `warps`, and those estimated on top of them."""
        plan = self.spec.plan
        maps = [warps] if warps else []
        if plan.speaker_shift:
            # A warp search has seen the shift already; any other warp comes before it.
            maps += self.shifts([] if plan.warp in SEARCHES else maps)
        if plan.formant_search:
            maps.append(self._search("alphas", "formant search", estimate_alphas, maps) / "spk2alpha")
        if plan.pitch_search:
            maps.append(self._search("pitch", "pitch search", estimate_pitch_targets, maps) / "utt2pitch")
        if plan.rate_search:
            maps.append(self._search("rates", "speaking rates", estimate_rates, maps) / "spk2rate")
        return maps

    def features(self, options: FeatureOptions, maps: Sequence[Path]) -> Path:
        """Return the data directory with features and CMVN, normalized as the tables in `maps` say."""
        options = self.system.with_trained_settings(options)
        if self.spec.plan.warp == "none":
            options = options.unwarped()
        if self.spec.plan.warp == "f3-online":
            options = options.with_extraction(f3_reference=self.system.mean_f3, f3_online=True)
        return self.bench.features(self.audio, options, maps)

    def _search_key(self) -> dict[str, object]:
        """What every search with the model depends on."""
        return {
            "audio": self.audio,
            "graph": self.setup.graph_dir,
            "search": replace(self.setup.options, lattice_beam=0),
            "front end": front_end_key(self.search_front_end),
        }

    def shifts(self, maps: Sequence[Path]) -> list[Path]:
        """Return the spk2shift that is left after `maps`, in a list; an empty one if the system has none."""
        if not self.spec.plan.speaker_shift:
            return []
        return [self.bench.shifts(self.audio, self.search_front_end, maps)]

    def _warp_search(self, options: WarpOptions, lengths: Path | None = None) -> Path:
        # Children are meant to pile up at the edge of the truncation paper's narrow grid.
        warn = options.warp_grid != PAPER_GRID
        front_end = self.search_front_end
        jobs = self.bench.jobs

        def estimate(data: Path, out: Path) -> None:
            estimate_warps(
                self.setup, data, front_end, options, out, jobs, warn_at_edges=warn, lengths=lengths
            )

        key = self._search_key() | {"options": options, "lengths": lengths}
        label = f"{options.warp_search} warp search"
        return self.bench.table_after(self.audio, self.shifts([]), "warps", label, key, estimate)

    def _with_pitch_prior(self, warps: Path) -> Path:
        reference = self.system.mean_f0
        seconds = self.spec.plan.pitch_prior
        channel = self.spec.front_end.extraction.channel

        def build(out: Path) -> None:
            apply_pitch_prior(self.audio, warps, reference, seconds, channel, out)

        key = {"warps": warps, "f0": reference, "seconds": seconds}
        return self.bench.store.step("warps", "", key, build) / warps.name

    def _f3_warps(self) -> Path:
        reference = self.system.mean_f3
        channel = self.spec.front_end.extraction.channel

        def build(out: Path) -> None:
            estimate_f3_warps(self.audio, reference, out, self.bench.jobs, channel)

        key = {"audio": self.audio, "f3": reference, "channel": channel}
        return self.bench.store.step("warps", "F3 warps", key, build)

    def _one_warp(self, warp: float) -> Path:
        def build(out: Path) -> None:
            write_table(out / "spk2warp", dict.fromkeys(DataDir(self.audio).spk2utt, warp))

        return self.bench.store.step("warps", "", {"audio": self.audio, "warp": warp}, build)

    def _search(self, kind: str, label: str, search: _Search, maps: Sequence[Path]) -> Path:
        def estimate(data: Path, out: Path) -> None:
            search(self.setup, data, self.search_front_end, out, self.bench.jobs)

        return self.bench.table_after(self.audio, maps, kind, label, self._search_key(), estimate)

    def _lengths(self) -> Path:
        options = self.spec.lengths
        warps = self._warp_search(options.search)

        def build(out: Path) -> None:
            write_lengths(warps, options, out)

        return self.bench.store.step("lengths", "", {"warps": warps, "options": options}, build) / "utt2ceps"
