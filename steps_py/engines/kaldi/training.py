"""Training and alignment by Kaldi's steps/ scripts."""

import itertools
import logging
from pathlib import Path

from steps_py.acoustic.graph.lang import Lang
from steps_py.acoustic.model.acoustic_model import Model
from steps_py.acoustic.model.topology import load_topology
from steps_py.engines.kaldi.shell import Workspace, workspace
from steps_py.engines.options import AlignOptions, TrainOptions
from steps_py.engines.training import MODEL_FILES, Stage, Training, spelt_transcripts
from steps_py.features.pipeline import PipelineOptions
from steps_py.io.atomic import write_text
from steps_py.io.datadir import DataDir, write_speakers
from steps_py.io.text import read_text, write_table
from steps_py.jobs import require_shell_safe

log = logging.getLogger(__name__)

_ALIGNMENT_FILES = ("ali.*.gz", "trans.[0-9]*", "num_jobs")
_SCRIPTS = {"tri": "train_deltas", "lda": "train_lda_mllt", "sat": "train_sat"}
_MONO_INCREMENTS = range(30, 19, -1)


def _stage_inputs(space: Workspace, stage: Stage) -> list[str]:
    """Put a clean copy of the data directory and links to the rest in `space`. Returns the job options."""
    data = DataDir(stage.data)
    folder = space.path / "data"
    lang = Lang(stage.lang)
    utt2spk = dict(data.utt2spk)
    cmvn = dict(data.table("cmvn.scp"))
    speakers = [utt2spk[key] for key in sorted(utt2spk)]
    if speakers != sorted(speakers):
        # Kaldi needs speakers to sort as their utterances do, so each run of one speaker gets a number.
        runs = [list(keys) for _, keys in itertools.groupby(sorted(utt2spk), utt2spk.__getitem__)]
        cmvn = {f"{number:07}": cmvn[utt2spk[keys[0]]] for number, keys in enumerate(runs)}
        utt2spk = {key: f"{number:07}" for number, keys in enumerate(runs) for key in keys}
    write_speakers(folder, utt2spk)
    oov = read_text(stage.lang / "oov.txt").strip()
    text = spelt_transcripts(stage.data, lang, stage.text)
    features = data.table("feats.scp")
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


def _search_flags(options: AlignOptions, is_mono: bool = False) -> list[str]:
    """Return the flags that give a script the alignment's scale and beams."""
    beam, retry_beam = options.beams
    scales = f"--transition-scale=1.0 --acoustic-scale={options.align_scale:g} --self-loop-scale=0.1"
    flags = ["--scale-opts", scales, "--retry-beam", f"{retry_beam:g}"]
    if is_mono:  # train_mono.sh has 6 for its first pass and 10 for the rest, and we keep that ratio
        return [*flags, "--initial-beam", f"{0.6 * beam:g}", "--regular-beam", f"{beam:g}"]
    return [*flags, "--beam", f"{beam:g}"]


def _lda_dim(stage: Stage, wanted: int) -> int:
    """Return the dimension to ask of est-lda, which stops unless it has more classes than that."""
    assert stage.source
    states = int(Model.load(stage.source / "final.mdl").transitions.pdf.max()) + 1
    if wanted >= states:
        log.warning(
            "--lda-dim=%d, but Kaldi's LDA of %d states gives %d dimensions at most; it keeps those",
            wanted, states, states - 1,
        )  # fmt: skip
    return min(wanted, states - 1)


class KaldiTraining(Training):
    """Runs train_mono.sh, train_deltas.sh, train_lda_mllt.sh, train_sat.sh and the alignment scripts."""

    def _train(self, stage: Stage, options: TrainOptions, pipeline: PipelineOptions) -> None:
        with workspace(stage.logs) as space:
            jobs = _stage_inputs(space, stage)
            flags = [
                "--power",
                str(options.mixture_power),
                *_search_flags(stage.aligning, options.model == "mono"),
            ]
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
                flags += ["--dim", str(_lda_dim(stage, options.lda_dim))] if options.model == "lda" else []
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
        if options.model in ("mono", "tri") and (deltas := pipeline.flags("delta_opts")):
            # The scripts use several such options, but record them only if there is just one.
            write_text(stage.staging / "delta_opts", deltas + "\n")

    def _align(self, stage: Stage) -> None:
        assert stage.source
        script = "align_fmllr" if (stage.source / "final.alimdl").exists() else "align_si"
        with workspace(stage.logs) as space:
            flags = [*_stage_inputs(space, stage), *_search_flags(stage.aligning)]
            space.run(f"steps/{script}.sh", *flags, "data", "lang", "source", "out")
            space.collect(stage.staging, *_ALIGNMENT_FILES)
