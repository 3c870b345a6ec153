"""The comparisons with Kaldi, and with our own plain decode."""

import importlib.util
import logging
import shutil
import sys
from collections.abc import Iterator
from typing import NamedTuple

from steps_py import resources
from steps_py.acoustic.lang import Lang
from steps_py.benchmark.bench import CONFIG, OURS, TEST, TRAIN, Bench, Cost, total
from steps_py.frontend.banks import parse_grid
from steps_py.io.ark import read_int_archive

log = logging.getLogger(__name__)

_GRID = "0.80:1.20:0.02"
_KALDI_SEARCH = "--acwt 0.0769 --beam 11 --max-active 1000 --lattice-beam 4 --skip-scoring true"
_LM_WEIGHTS, _RECIPE_WEIGHT = (12, 14, 16, 18), 14
_NATIVE_FBANK = """
import kaldi_native_fbank as knf, numpy as np, soundfile
options = knf.MfccOptions()
options.frame_opts.samp_freq, options.frame_opts.dither, options.frame_opts.window_type = 8000, 0, "hamming"
options.mel_opts.num_bins, options.use_energy = 21, False
for line in open("wav.scp"):
    samples, rate = soundfile.read(line.split(None, 1)[1].strip(), dtype="int16")
    mfcc = knf.OnlineMfcc(options)
    mfcc.accept_waveform(rate, samples.astype(np.float32).tolist())
    mfcc.input_finished()
    np.array([mfcc.get_frame(index) for index in range(mfcc.num_frames_ready)])
"""


class Comparison(NamedTuple):
    job: str
    against: str
    ours: Cost
    theirs: Cost
    rates: tuple[float, ...] = ()  # our WER and theirs


class _Decode(NamedTuple):
    rate: float  # first, so that `min` finds the fewest errors
    lm_weight: int
    cost: Cost


def features(bench: Bench) -> Iterator[Comparison]:
    tables, stock = ("scp:wav.scp", "ark:/dev/null"), "compute-mfcc-feats"
    for job, flags in (("MFCC, dither 1", (CONFIG,)), ("MFCC, no dither", (CONFIG, "--dither=0"))):
        ours = bench.quickest(*OURS, "compute-feats", *flags, *tables)
        yield Comparison(job, stock, ours, bench.quickest(stock, *flags, *tables))
    if importlib.util.find_spec("kaldi_native_fbank"):
        yield Comparison(job, "kaldi-native-fbank", ours, bench.quickest(sys.executable, "-c", _NATIVE_FBANK))
    else:
        log.warning("kaldi-native-fbank is not installed, so its row is left out")
    runs = [bench.run(stock, *flags, f"--vtln-warp={warp}", *tables, cores=1) for warp in parse_grid(_GRID)]
    ours = bench.quickest(*OURS, "compute-feats", *flags, f"--vtln-grid={_GRID}", *tables)
    yield Comparison("MFCC at 21 warps, no dither", f"21 x {stock}", ours, total(runs))


def _stock(bench: Bench, script: str, *arguments: object) -> Cost:
    jobs = bench.jobs if script.startswith(("train_mono", "align", "decode")) else ()
    return bench.run(f"steps/{script}.sh", *jobs, *arguments)


def _stock_decode(bench: Bench, script: str, model: str) -> _Decode:
    """One decode, whose lattices are then given their best LM weight."""
    cost = _stock(bench, script, *_KALDI_SEARCH.split(), f"{model}/graph", TEST, f"{model}/decode")
    words, results = {number: word for word, number in Lang(bench.path / "lang").words.items()}, []
    for weight in _LM_WEIGHTS:
        lattices = f"ark:gunzip -c {model}/decode/lat.*.gz|"
        bench.run("lattice-best-path", f"--lm-scale={weight}", lattices, "ark:best")
        paths = read_int_archive(bench.path / "best")
        rate = bench.wer({key: [words[number] for number in path] for key, path in paths.items()})
        results.append(_Decode(rate, weight, cost))
    return min(results)


def _system(bench: Bench, name: str) -> tuple[Cost, float]:
    """From audio to words, with the model trained beforehand. Includes features and the graph."""
    study, cache = resources.recipes()["speechocean762"] / "study.toml", bench.path / "exp/cache"
    flags = f"--systems={name}", "--test=child_dev", study
    bench.embedded("study", "--until=train", *flags)
    trained = set(cache.iterdir())
    cost = bench.embedded("study", "--until=decode", *flags)
    rate = bench.wer(f"exp/men/{name}/decode_child_dev/hyp")
    for step in set(cache.iterdir()) - trained:
        shutil.rmtree(step)  # so that the next system shares nothing with this one
    return cost, rate


def _train_stock(bench: Bench) -> Cost:
    return (
        _stock(bench, "train_mono", TRAIN, "lang", "mono")
        + _stock(bench, "align_si", TRAIN, "lang", "mono", "mono_ali")
        + _stock(bench, "train_deltas", 800, 8000, TRAIN, "lang", "mono_ali", "tri")
    )


def _decodes(bench: Bench, model: str) -> dict[int, _Decode]:
    """We write no lattices, so each LM weight is a decode of its own."""
    results, paths = {}, (model, f"{model}/graph", TEST, f"{model}/ours")
    for weight in _LM_WEIGHTS:
        cost = bench.embedded("decode", f"--lm-weight={weight}", *paths)
        results[weight] = _Decode(bench.wer(f"{model}/ours/hyp"), weight, cost)
        log.info("  %s at LM weight %d: %.1f%% in %.1f s", model, weight, results[weight].rate, cost.seconds)
    return results


def recognition(bench: Bench) -> Iterator[Comparison]:
    training, stock_training = bench.train(TRAIN, "ours"), _train_stock(bench)
    bench.graph("ours", "embedded")
    bench.graph("tri", "kaldi")
    own, cross = _decodes(bench, "ours"), min(_decodes(bench, "tri").values())
    stock, plain = _stock_decode(bench, "decode", "tri"), own[_RECIPE_WEIGHT]
    scripts = "train_mono.sh, align_si.sh, train_deltas.sh"
    yield Comparison("Training", scripts, training, stock_training, (min(own.values()).rate, stock.rate))
    yield Comparison(
        f"Decoding Kaldi's model, LM weight {cross.lm_weight}",
        f"decode.sh, LM weight {stock.lm_weight}",
        cross.cost,
        stock.cost,
        (cross.rate, stock.rate),
    )
    for job, name in (
        ("Adaptive truncation with VTLN", "adaptive+vtln"),
        ("Missing data, warp 0.84", "cmdt+warp=0.84"),
    ):
        cost, rate = _system(bench, name)
        yield Comparison(job, "our plain decode", cost, plain.cost, (rate, plain.rate))


def adaptation(bench: Bench) -> Iterator[Comparison]:
    if not (bench.path / "tri").exists():
        _train_stock(bench)
    _stock(bench, "align_si", TRAIN, "lang", "tri", "tri_ali")
    _stock(bench, "train_lda_mllt", 800, 8000, TRAIN, "lang", "tri_ali", "lda")
    _stock(bench, "align_si", TRAIN, "lang", "lda", "lda_ali")
    _stock(bench, "train_sat", 800, 8000, TRAIN, "lang", "lda_ali", "sat")
    bench.graph("sat", "kaldi")
    stock, (cost, rate) = _stock_decode(bench, "decode_fmllr", "sat"), _system(bench, "auto")
    against = f"decode_fmllr.sh, LM weight {stock.lm_weight}"
    yield Comparison("Decoding with auto", against, cost, stock.cost, (rate, stock.rate))
