"""The order of the steps that lead from a training set to a system."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from steps_py.acoustic.graph.lang import Lang
from steps_py.decoding.decode import DecodeRequest, decode
from steps_py.decoding.options import SearchOptions
from steps_py.decoding.recognizer import RecognizerSetup
from steps_py.engines.options import TrainOptions
from steps_py.engines.training import spelt_transcripts
from steps_py.errors import StepsError
from steps_py.features.loader import FeatureOptions
from steps_py.io.atomic import copy_files
from steps_py.io.datadir import DataDir, write_speakers
from steps_py.io.text import read_table, write_table
from steps_py.normalize.warp_options import WarpOptions
from steps_py.normalize.warp_search import estimate_warps
from steps_py.system.plan import Copy
from steps_py.system.spec import SystemSpec
from steps_py.system.store import file_digest, front_end_key
from steps_py.system.trained import System
from steps_py.system.workbench import Workbench
from steps_py.training import retrain
from steps_py.training.mfcc_stream import add_mfcc_stream
from steps_py.training.mmi import train_mmi, write_unigram
from steps_py.training.projection import PROJECTION, estimate_projection

log = logging.getLogger(__name__)

_MMI_LATTICE_BEAM = 5.0
# These make a test speaker sound like the training speakers, who are left as they are.
_TEST_ONLY = ("lp_alpha", "lp_order", "speaking_rate", "f0_reference", "spectral_shift")


def train(bench: Workbench, spec: SystemSpec, data_dir: Path, lexicon: Path) -> System:
    """Train a system on a data directory with transcripts."""
    return _Training(bench, spec, data_dir, lexicon).run()


class _Training:
    """One system's training. `run` has the order; each other method is one step."""

    def __init__(self, bench: Workbench, spec: SystemSpec, data_dir: Path, lexicon: Path) -> None:
        self.bench = bench
        self.spec = replace(spec, front_end=spec.front_end.with_weights_named())
        self.audio = bench.audio(data_dir, with_text=True)
        self.lang = self._lang(lexicon)

    def run(self) -> System:
        plan = self.spec.plan
        front_end = self._for_training(self.spec.base_front_end)
        whitening = self._whitening(front_end) if plan.whiten else None
        if whitening:
            front_end = front_end.with_extraction(whitening=str(whitening))
        projection = self._projection(front_end) if plan.projection != "none" else None
        if projection:
            front_end = front_end.with_extraction(projection=str(projection))
        speech = self.audio
        maps: list[Path] = []
        start = None  # a model whose alignments stand in for the monophones'
        data = self._features(speech, front_end, maps)
        for _ in range(plan.train_warp):
            start = self._climb(data, start, rungs=2)
            maps = [self._training_warps(front_end, self._align(data, start))]
            data = self._features(speech, front_end, maps)
        if copies := plan.copies():
            start = self._climb(data, start, rungs=2)
            speech = self._copies(copies, maps)
            maps = [speech / f"spk2{name}" for name in Copy._fields]
            data = self._features(speech, front_end, maps)
        base_model = self._smoothed(self._climb(data, start))
        if self.spec.mmi.mmi_iterations:
            base_model = self._discriminative(data, base_model)
        if plan.mfcc_stream:
            base_model = self._with_mfcc_stream(data, base_model)
        system = System(self.spec, self.lang, base_model, base_model, whitening, projection=projection)
        if self.spec.feature_type == "prospect":
            system = replace(system, model=self._prospect_model(data, base_model, speech, maps))
        channel = front_end.extraction.channel
        if plan.warp in ("f3", "f3-online"):
            system = replace(system, mean_f3=self.bench.mean_voice(self.audio, channel, "f3"))
        if plan.f0_normalize or plan.pitch_prior:
            system = replace(system, mean_f0=self.bench.mean_voice(self.audio, channel, "f0"))
            if not system.mean_f0:
                raise StepsError(
                    "the system needs the training speakers' F0, and none of their speech is voiced"
                )
        return system

    def _for_training(self, front_end: FeatureOptions) -> FeatureOptions:
        # Kaldi's tools take no seed, so other dither is what leads that engine to another model.
        seeded = front_end.with_defaults(*_TEST_ONLY).with_extraction(dither_seed=self.spec.training.seed)
        return self.bench.with_cache(seeded)

    def _features(self, speech: Path, front_end: FeatureOptions, maps: Sequence[Path]) -> Path:
        if not maps:
            front_end = front_end.unwarped()
        if self.spec.plan.speaker_shift:
            maps = [*maps, self.bench.shifts(speech, front_end, maps)]
        return self.bench.features(speech, front_end, maps)

    def _lang(self, lexicon: Path) -> Path:
        engine = self.bench.engine
        key = {"lexicon": file_digest(lexicon), "options": self.spec.lang, "engine": engine.name}
        return self.bench.store.step(
            "lang", "lang", key, lambda out: engine.graphs.prepare_lang(lexicon, self.spec.lang, out)
        )

    def _align(self, data: Path, model: Path) -> Path:
        def build(out: Path) -> None:
            self.bench.engine.training.align(
                data, self.lang, model, out, self.bench.jobs, self.spec.text, self.spec.aligning
            )

        key = {"data": data, "model": model, "text": self.spec.text, "aligning": self.spec.aligning}
        return self.bench.store.step("ali", "alignment", key, build)

    def _rung(self, data: Path, alignments: Path | None, options: TrainOptions) -> Path:
        pipeline = self.spec.pipeline

        def build(out: Path) -> None:
            self.bench.engine.training.train(
                data,
                self.lang,
                alignments,
                out,
                options,
                pipeline,
                self.bench.jobs,
                self.spec.text,
                self.spec.aligning,
            )

        key = {
            "data": data,
            "lang": self.lang,
            "alignments": alignments,
            "options": options,
            "pipeline": pipeline,
            "text": self.spec.text,
            "aligning": self.spec.aligning,
        }
        return self.bench.store.step(options.model, f"training {options.model}", key, build)

    def _climb(self, data: Path, start: Path | None = None, rungs: int | None = None) -> Path:
        """Train the ladder of models, or its first `rungs`. `start` stands in for the monophones."""
        mono, *tied = self.spec.ladder()[:rungs]
        model = start if start and tied else self._rung(data, None, mono)
        for options in tied:
            model = self._rung(data, self._align(data, model), options)
        return model

    def _smoothed(self, model: Path) -> Path:
        share = self.spec.plan.variance_smoothing
        if not share:
            return model
        key = {"model": model, "share": share}
        return self.bench.store.step(
            "smoothed", "", key, lambda out: retrain.smooth_variances(model, share, out)
        )

    def _denominator_lattices(self, data: Path, alignments: Path) -> Path:
        """Decode the training data with a unigram of its own words, to find each word's rivals."""
        bench = self.bench
        search = SearchOptions(self.spec.mmi.mmi_lm_weight, lattice_beam=_MMI_LATTICE_BEAM)

        def build(out: Path) -> None:
            lang = Lang(self.lang)
            sentences = spelt_transcripts(data, lang, self.spec.text).values()
            write_unigram(
                ([word for word in words if lang.knows(word)] for words in sentences), out / "lm.arpa"
            )
            bench.engine.graphs.make_graph(self.lang, out / "lm.arpa", alignments, out / "graph", bench.jobs)
            setup = RecognizerSetup(bench.engine.name, alignments, out / "graph", search)
            transforms = alignments if self.spec.training.model == "sat" else None
            decode(DecodeRequest(setup, data, transforms=transforms), out, bench.jobs)

        key = {"alignments": alignments, "search": search}
        return bench.store.step("rivals", "lattices of the training data", key, build)

    def _discriminative(self, data: Path, model: Path) -> Path:
        alignments = self._align(data, model)
        lattices = self._denominator_lattices(data, alignments)

        def build(out: Path) -> None:
            train_mmi(data, alignments, lattices, self.spec.mmi, out, self.bench.jobs)

        return self.bench.store.step(
            "mmi", "boosted MMI", {"lattices": lattices, "options": self.spec.mmi}, build
        )

    def _with_mfcc_stream(self, data: Path, model: Path) -> Path:
        alignments = self._align(data, model)
        cepstra = self.spec.front_end.front_end().unprojected_columns
        share = self.spec.plan.variance_smoothing

        def build(out: Path) -> None:
            add_mfcc_stream(data, alignments, cepstra, share, out, self.bench.jobs)

        key = {"alignments": alignments, "share": share}
        return self.bench.store.step("streams", "MFCC stream", key, build)

    def _whitening(self, front_end: FeatureOptions) -> Path:
        data = self._features(self.audio, front_end, [])
        alignments = self._align(data, self._climb(data, rungs=1))

        def build(out: Path) -> None:
            retrain.estimate_whitening(data, alignments, out, self.bench.jobs)

        return (
            self.bench.store.step("whitening", "whitening", {"alignments": alignments}, build)
            / "whitening.mat"
        )

    def _projection(self, front_end: FeatureOptions) -> Path:
        """Learn the PCA. For LDA, a first model on that gives the alignments, and so the classes."""
        front_end = front_end.unwarped()
        dim = self.spec.plan.projection_dim

        def learn(label: str, alignments: Path | None) -> Path:
            def build(out: Path) -> None:
                estimate_projection(self.audio, front_end, dim, alignments, out, self.bench.jobs)

            key = {
                "audio": self.audio,
                "front end": front_end_key(front_end),
                "dim": dim,
                "classes": alignments,
            }
            return self.bench.store.step("projection", label, key, build) / PROJECTION

        pca = learn("PCA", None)
        if self.spec.plan.projection == "pca":
            return pca
        data = self._features(self.audio, front_end.with_extraction(projection=str(pca)), [])
        return learn("LDA of the front end", self._align(data, self._climb(data, rungs=2)))

    def _training_warps(self, front_end: FeatureOptions, alignments: Path) -> Path:
        setup = RecognizerSetup(self.bench.engine.name, alignments, self.lang, SearchOptions())
        options = WarpOptions(warp_grid=self.spec.plan.train_warp_grid)

        def build(out: Path) -> None:
            estimate_warps(setup, self.audio, front_end, options, out, self.bench.jobs, alignments)

        key = {"audio": self.audio, "front end": front_end_key(front_end), "alignments": alignments}
        step = self.bench.store.step("warps", "training warps", key | {"options": options}, build)
        return step / "spk2warp"

    def _copies(self, copies: Sequence[Copy], maps: Sequence[Path]) -> Path:
        if getattr(self.spec.front_end.config, "filter_bank", "") == "wosa" and any(
            copy.jitter for copy in copies
        ):
            log.warning("WOSA has no DFT bins to move, so the copies' formants get no jitter")
            copies = [copy._replace(jitter=0.0) for copy in copies]
        key = {"audio": self.audio, "copies": list(copies), "maps": list(maps)}
        warps = maps[0] if maps else None
        return self.bench.store.step(
            "audio", "", key, lambda out: _write_copies(self.audio, copies, warps, out)
        )

    def _prospect_model(self, data: Path, base_model: Path, speech: Path, maps: Sequence[Path]) -> Path:
        options = self._for_training(self.spec.front_end.with_config(vtln_gap="piecewise"))
        new_data = self._features(speech, options, maps)
        alignments = self._align(data, base_model)

        def build(out: Path) -> None:
            retrain.single_pass_retrain(data, new_data, alignments, out, self.bench.jobs)

        key = {"alignments": alignments, "data": new_data}
        return self.bench.store.step("prospect", "single-pass retraining", key, build)


def _write_copies(audio: Path, copies: Sequence[Copy], spk2warp: Path | None, out: Path) -> None:
    """Write the training set and its copies as one data directory. A speaker's copy is a new speaker."""
    data = DataDir(audio)
    warps = read_table(spk2warp).numbers() if spk2warp else dict.fromkeys(data.spk2utt, 1.0)
    segments = data.sources().segments
    text = data.transcripts()
    tagged = {f"w{index}-": copy for index, copy in enumerate([Copy(warp=1.0), *copies])}
    copy_files(audio, out, "wav.scp")
    write_speakers(out, {tag + key: tag + speaker for tag in tagged for key, speaker in data.utt2spk.items()})
    write_table(out / "text", {tag + key: " ".join(text[key]) for tag in tagged for key in segments})
    write_table(out / "segments", {tag + key: segments[key].line() for tag in tagged for key in segments})
    changes = {
        tag + speaker: copy._replace(warp=warp * copy.warp)
        for tag, copy in tagged.items()
        for speaker, warp in warps.items()
    }
    for name in Copy._fields:
        write_table(out / f"spk2{name}", {who: f"{getattr(copy, name):g}" for who, copy in changes.items()})
