"""The engine that runs a real Kaldi."""

import itertools
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from steps_py.acoustic.fst import Fst
from steps_py.acoustic.lang import UNKNOWN, Dictionary, Lang, LangOptions
from steps_py.acoustic.scorer import Scorer
from steps_py.acoustic.search import BestPath
from steps_py.acoustic.topology import load_topology
from steps_py.engines.base import MODEL_FILES, Decoder, Engine, Speech, Stage
from steps_py.engines.kaldi_shell import Workspace, run_binary, workspace
from steps_py.engines.options import TrainOptions
from steps_py.features.pipeline import FeatureReader, PipelineOptions, apply_affine
from steps_py.io import ark
from steps_py.io.atomic import copy_files
from steps_py.io.datadir import write_speakers
from steps_py.io.text import read_text, write_lines, write_table
from steps_py.jobs import require_shell_safe

_ALIGNMENT_FILES = ("ali.*.gz", "trans.[0-9]*", "num_jobs")
_SCRIPTS = {"tri": "train_deltas", "lda": "train_lda_mllt", "sat": "train_sat"}
_MONO_INCREMENTS = range(30, 19, -1)


class KaldiDecoder(Decoder):
    def decode(
        self,
        features: Sequence[np.ndarray],
        scorers: Sequence[Scorer],
        scales: Sequence[float],
        beam: float,
        max_active: int,
    ) -> list[BestPath | None]:
        if not features:
            return []
        plain = all(scorer.is_plain for scorer in scorers) and len(set(scales)) == 1
        scorers[0].design(features[0][:1])  # names a dimension mismatch better than Kaldi does

        def entry(index: int) -> bytes:
            matrix = features[index] if plain else scorers[index].likelihoods(features[index])
            return f"{index} ".encode() + ark.binary_matrix(matrix * np.float32(scales[index] / scales[0]))

        with tempfile.TemporaryDirectory() as name:
            folder = self._linked(Path(name))
            command = [
                "gmm-latgen-faster" if plain else "latgen-faster-mapped",
                *(f"--acoustic-scale={scales[0]}", f"--beam={beam}", f"--max-active={max_active}"),
                *(
                    "--lattice-beam=0.1",
                    "--determinize-lattice=false",
                    "--allow-partial=true",
                    "--print-args=false",
                ),
                *("model", "graph", "ark:-", "ark:/dev/null", "ark:words", "ark:ali"),
            ]
            run_binary(command, folder, map(entry, range(len(features))), tolerate="Done 0 utterances")
            words, alignments = ark.read_int_archive(folder / "words"), ark.read_int_archive(folder / "ali")
        keys = map(str, range(len(features)))
        return [BestPath(words[key], alignments[key]) if key in alignments else None for key in keys]

    def _linked(self, folder: Path) -> Path:
        (folder / "model").symlink_to(self.model_path.resolve())
        (folder / "graph").symlink_to(self._graph_path())
        return folder

    def _graph_path(self) -> Path:
        """HCLG, or a copy with the insertion penalty on its word arcs, so that the search feels it."""
        if not self.insertion_penalty:
            return (self.graph_dir / "HCLG.fst").resolve()
        if not hasattr(self, "_penalized"):
            self._penalized = tempfile.TemporaryDirectory()
            graph = Fst.load(self.graph_dir / "HCLG.fst")
            graph.arcs["weight"] += self.insertion_penalty * (graph.arcs["olabel"] > 0)
            graph.save(Path(self._penalized.name) / "HCLG.fst")
        return Path(self._penalized.name) / "HCLG.fst"

    def adapt(
        self,
        speech: Speech,
        scorer: Scorer,
        kind: str,
        blocks: Sequence[np.ndarray],
        current: np.ndarray,
    ) -> np.ndarray:
        if kind == "block" or not scorer.is_plain or sum(map(len, blocks)) < scorer.gmm.dim:
            return super().adapt(speech, scorer, kind, blocks, current)  # gmm-est-fmllr has none of these
        with tempfile.TemporaryDirectory() as name:
            folder = self._linked(Path(name))
            frames = zip(speech.alignment.tolist(), speech.weights.tolist(), strict=True)
            write_lines(folder / "post", ["all " + " ".join(f"[ {id_} {weight} ]" for id_, weight in frames)])
            options = f"--fmllr-update-type={kind}", "--fmllr-min-count=0", "--print-args=false"
            features = b"all " + ark.binary_matrix(apply_affine(current, speech.features))
            run_binary(
                ["gmm-est-fmllr", *options, "model", "ark:-", "ark:post", "ark:trans"], folder, [features]
            )
            step = ark.read_archive(folder / "trans")["all"]
        return step @ np.vstack([current, np.eye(len(current) + 1)[-1]])


def _stage_inputs(space: Workspace, stage: Stage) -> list[str]:
    """A clean copy of the data directory, links to the rest, and the options that run jobs."""
    reader, folder, lang = FeatureReader(stage.data), space.path / "data", Lang(stage.lang)
    data = reader.data
    utt2spk, cmvn = dict(data.utt2spk), dict(data.table("cmvn.scp"))
    speakers = [utt2spk[key] for key in sorted(utt2spk)]
    if speakers != sorted(speakers):
        # Kaldi needs speakers to sort as their utterances do, so each run of one speaker gets a number.
        runs = [list(keys) for _, keys in itertools.groupby(sorted(utt2spk), utt2spk.__getitem__)]
        cmvn = {f"{number:07}": cmvn[utt2spk[keys[0]]] for number, keys in enumerate(runs)}
        utt2spk = {key: f"{number:07}" for number, keys in enumerate(runs) for key in keys}
    write_speakers(folder, utt2spk)
    oov, text, features = (
        read_text(stage.lang / "oov.txt").strip(),
        data.transcripts(),
        data.table("feats.scp"),
    )
    write_table(folder / "text", {u: " ".join(w if lang.knows(w) else oov for w in text[u]) for u in utt2spk})
    for name, table, keys in (("feats.scp", features, utt2spk), ("cmvn.scp", cmvn, set(utt2spk.values()))):
        write_table(
            folder / name,
            {key: table[key] if table[key][-1] == "|" else Path(table[key]).absolute() for key in keys},
        )
    space.link("lang", stage.lang)
    if stage.source:
        space.link("source", stage.source)
    launcher = stage.jobs.launcher()
    if launcher:
        require_shell_safe(space.path, Path(launcher[0]).name)
    return [
        "--cmd",
        " ".join(launcher or ["run.pl"]),
        "--nj",
        str(min(stage.jobs.nj, len(set(utt2spk.values())))),
    ]


class KaldiEngine(Engine):
    name = "kaldi"

    def decoder(self, model_path: Path, graph_dir: Path, insertion_penalty: float) -> Decoder:
        return KaldiDecoder(model_path, graph_dir, insertion_penalty)

    def _prepare_lang(self, dictionary: Dictionary, options: LangOptions, staging: Path, logs: Path) -> None:
        with workspace(logs) as space:
            dictionary.save(space.path / "dict")
            space.run(
                "utils/prepare_lang.sh",
                *("--num-nonsil-states", options.states, "--num-sil-states", options.silence_states),
                *("--position-dependent-phones", str(options.word_position).lower()),
                *("dict", UNKNOWN, "tmp", "out"),
            )
            space.collect(staging, "*", "phones/*")

    def _train(self, stage: Stage, options: TrainOptions, pipeline: PipelineOptions) -> None:
        with workspace(stage.logs) as space:
            jobs, flags = _stage_inputs(space, stage), ["--power", str(options.mixture_power)]
            if options.model != "sat":
                second = "splice" if options.model == "lda" else "delta"
                flags += [
                    "--cmvn-opts",
                    pipeline.flags("cmvn_opts"),
                    f"--{second}-opts",
                    pipeline.flags(f"{second}_opts"),
                ]
            if options.model == "mono":
                # The script adds a whole number of Gaussians each time; pick the count that loses fewest.
                topology = load_topology(stage.lang / "topo")
                pdfs = sum(
                    len(topology[phones[0]]) for phones in Lang(stage.lang).int_rows("phones/sets.int")
                )
                total = max(options.gaussians, pdfs)
                flags += [
                    "--totgauss",
                    str(total),
                    "--max-iter-inc",
                    str(min(_MONO_INCREMENTS, key=lambda n: (total - pdfs) % n)),
                ]
                space.run("steps/train_mono.sh", *jobs, *flags, "data", "lang", "out")
            else:
                flags += ["--dim", str(options.lda_dim)] if options.model == "lda" else []
                sizes = options.leaves, max(options.gaussians, options.leaves)
                space.run(
                    f"steps/{_SCRIPTS[options.model]}.sh",
                    *jobs[:2],
                    *flags,
                    *sizes,
                    "data",
                    "lang",
                    "source",
                    "out",
                )
            space.collect(stage.staging, *MODEL_FILES, *_ALIGNMENT_FILES)

    def _align(self, stage: Stage) -> None:
        assert stage.source
        script = "align_fmllr" if (stage.source / "final.alimdl").exists() else "align_si"
        with workspace(stage.logs) as space:
            space.run(f"steps/{script}.sh", *_stage_inputs(space, stage), "data", "lang", "source", "out")
            space.collect(stage.staging, *_ALIGNMENT_FILES)

    def _make_graph(self, lang: Path, grammar: Fst, model_dir: Path, staging: Path, logs: Path) -> None:
        with workspace(logs) as space:
            tables = [f"phones/{path.name}" for path in (lang / "phones").iterdir()]
            copy_files(
                lang, space.path / "lang", "L.fst", "L_disambig.fst", "words.txt", "phones.txt", *tables
            )
            grammar.sorted_by("ilabel").save(space.path / "lang/G.fst")
            space.run("utils/mkgraph.sh", "lang", space.link("model", model_dir), "out")
            space.collect(staging, "*", "phones/*")
