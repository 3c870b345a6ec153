"""Our training, search and adaptation beside Kaldi's, and our methods beside our plain decode."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

from steps_py.acoustic.graph.lang import Lang
from steps_py.decoding.rescore import best_words
from steps_py.engines.embedded.training import MONO_SCHEDULE, TIED_SCHEDULE
from steps_py.io.ark import read_int_archive
from steps_py.io.text import read_transcripts, write_table
from steps_py.tools.benchmark.bench import TEST, TRAIN, Bench, Comparison, Cost

log = logging.getLogger(__name__)

# Both sides search with these, which are the recipe's.
_LM_WEIGHT = 14
_BEAMS = "--beam", 11, "--max-active", 1000
_FIRST_BEAMS = "--first-beam", 9, "--first-max-active", 300
_MIN_ACTIVE = 200
_LATTICE_BEAM = 4
_RESCORING_WEIGHTS = (12, 14, 16, 18)


def _our_decode(bench: Bench, model: str, out: str, *flags: object) -> Cost:
    search = f"--lm-weight={_LM_WEIGHT}", f"--min-active={_MIN_ACTIVE}", *_BEAMS
    return bench.embedded("decode", *search, *flags, model, f"{model}/graph", TEST, f"{model}/{out}")


def _kaldi_decoder(bench: Bench, binary: str, model: str, output: str, *flags: object) -> Cost:
    """Run one of Kaldi's decoders with a job for each core, fed as steps/decode.sh feeds it."""
    bench.run("utils/split_data.sh", TEST, bench.cores)
    part = f"{TEST}/split{bench.cores}/JOB"
    features = (
        f"ark,s,cs:apply-cmvn --utt2spk=ark:{part}/utt2spk scp:{part}/cmvn.scp scp:{part}/feats.scp ark:- |"
        " add-deltas ark:- ark:- |"
    )
    beams = (f"{name}={value}" for name, value in zip(_BEAMS[::2], _BEAMS[1::2], strict=True))
    search = f"--acoustic-scale={1 / _LM_WEIGHT}", f"--min-active={_MIN_ACTIVE}", *beams, *flags
    launcher = "run.pl", f"JOB=1:{bench.cores}", f"{model}/{binary}/log/decode.JOB.log"
    inputs = f"{model}/final.mdl", f"{model}/graph/HCLG.fst", features
    return bench.run(*launcher, binary, *search, *inputs, output)


def _wer_of_archives(bench: Bench, model: str, paths: list[Path]) -> float:
    """Return the error rate of Kaldi's archives of word numbers."""
    words = {number: word for word, number in Lang(bench.path / model / "graph").words.items()}
    numbers = {key: row for path in paths for key, row in read_int_archive(path).items()}
    return bench.wer({key: [words[number] for number in row] for key, row in numbers.items()})


def _best_wer(bench: Bench, model: str, out: str) -> float:
    """Return the error rate of a decode's lattices at their best LM weight."""
    weights = [(float(weight), 0.0) for weight in _RESCORING_WEIGHTS]
    found = best_words(bench.path / model / out, bench.path / model / "graph", weights)
    rates = {weight: bench.wer(words) for (weight, _), words in found.items()}
    log.info("  %s/%s by LM weight: %s", model, out, ", ".join(f"{w:g}: {r:.1f}%" for w, r in rates.items()))
    return min(rates.values())


def _oracle_wer(bench: Bench, model: str, out: str) -> float:
    """Return the error rate of the paths that lattice-oracle picks, knowing the transcripts."""
    lang = Lang(bench.path / model / "graph")
    text = read_transcripts(bench.path / TEST / "text")
    write_table(
        bench.path / "text.int", {key: " ".join(str(lang.words[w]) for w in text[key]) for key in text}
    )
    bench.run("lattice-oracle", f"ark:gunzip -c {model}/{out}/lat.*.gz|", "ark:text.int", "ark:oracle")
    return _wer_of_archives(bench, model, [bench.path / "oracle"])


def _lattice_rates(bench: Bench, model: str, *outs: str) -> tuple[tuple[float, ...], tuple[float, ...]]:
    rates = tuple(_best_wer(bench, model, out) for out in outs)
    return rates, tuple(_oracle_wer(bench, model, out) for out in outs)


def searches(bench: Bench) -> Iterator[Comparison]:
    """Compare best paths and lattices, on one triphone model and graph."""
    model = bench.model("baseline")
    binary = "gmm-decode-faster"
    ours = _our_decode(bench, model, "best")
    theirs = _kaldi_decoder(bench, binary, model, f"ark:{model}/{binary}/words.JOB")
    kaldi_rate = _wer_of_archives(bench, model, list((bench.path / model / binary).glob("words.*")))
    yield Comparison("best path", binary, ours, theirs, (bench.wer(f"{model}/best/hyp"), kaldi_rate))

    binary = "gmm-latgen-faster"
    beam = f"--lattice-beam={_LATTICE_BEAM}"
    ours = _our_decode(bench, model, "lattices", beam)
    output = f"ark:|gzip -c > {model}/{binary}/lat.JOB.gz"
    theirs = _kaldi_decoder(bench, binary, model, output, beam, "--allow-partial=true")
    yield Comparison("lattices", binary, ours, theirs, *_lattice_rates(bench, model, "lattices", binary))


def _schedule_flags(schedule: tuple[int, int, tuple[int, ...]], first: int) -> tuple[object, ...]:
    """Return the flags that give a script our schedule. The script counts its iterations from `first`."""
    iterations, last_growth, realigning = schedule
    realign_at = " ".join(str(first + iteration) for iteration in realigning)
    return "--num-iters", first + iterations, "--max-iter-inc", last_growth, "--realign-iters", realign_at


def _kaldi_training(bench: Bench, out: str, mono: Sequence[object] = (), tied: Sequence[object] = ()) -> Cost:
    return (
        bench.run("steps/train_mono.sh", *bench.jobs, *mono, TRAIN, "lang", f"{out}_mono")
        + bench.run("steps/align_si.sh", *bench.jobs, TRAIN, "lang", f"{out}_mono", f"{out}_ali")
        + bench.run("steps/train_deltas.sh", *tied, 800, 8000, TRAIN, "lang", f"{out}_ali", out)
    )


def training(bench: Bench) -> Iterator[Comparison]:
    """Compare training up to triphones: on equal work, and with Kaldi's longer default schedule.

    Our decoder gives every model its error rate.
    """

    def rate_of(model: str) -> float:
        bench.graph(model)
        _our_decode(bench, model, "lattices", f"--lattice-beam={_LATTICE_BEAM}")
        return _best_wer(bench, model, "lattices")

    ours = bench.train(TRAIN, "ours")
    our_rate = rate_of("ours")
    job = f"training, {MONO_SCHEDULE[0]} + {TIED_SCHEDULE[0]} iterations"
    theirs = _kaldi_training(
        bench, "equal", _schedule_flags(MONO_SCHEDULE, 0), _schedule_flags(TIED_SCHEDULE, 1)
    )
    yield Comparison(job, "Kaldi's scripts, the same iterations", ours, theirs, (our_rate, rate_of("equal")))
    theirs = _kaldi_training(bench, "stock")
    yield Comparison(
        job, "Kaldi's scripts, their default 40 + 35", ours, theirs, (our_rate, rate_of("stock"))
    )


def methods(bench: Bench) -> Iterator[Comparison]:
    """Compare two of the papers' methods with no normalization, each from audio to words."""
    baseline, baseline_rate = bench.audio_to_words("baseline")
    for job, system in (
        ("adaptive truncation with VTLN", "adaptive+vtln"),
        ("missing data, at warp 0.84", "cmdt+warp=0.84"),
    ):
        cost, rate = bench.audio_to_words(system)
        yield Comparison(job, "our baseline", cost, baseline, (rate, baseline_rate))


def adaptation(bench: Bench) -> Iterator[Comparison]:
    """Compare lattice fMLLR on one SAT model and graph, and then the recommended system from audio."""
    model = bench.model("sat")
    beams = *_FIRST_BEAMS, "--lattice-beam", _LATTICE_BEAM
    fmllr = "--fmllr=full", "--fmllr-passes=2", "--fmllr-lattice-beam=4"
    ours = _our_decode(bench, model, "ours", *beams, *fmllr)
    script = "steps/decode_fmllr.sh"
    flags = *bench.jobs, "--acwt", 1 / _LM_WEIGHT, *_BEAMS, *beams, "--skip-scoring", "true"
    theirs = bench.run(script, *flags, f"{model}/graph", TEST, f"{model}/stock")
    rates, oracle_rates = _lattice_rates(bench, model, "ours", "stock")
    against = "decode_fmllr.sh, on our sat model and beams"
    yield Comparison("sat, with lattice fMLLR", against, ours, theirs, rates, oracle_rates)
    cost, rate = bench.audio_to_words("auto")
    yield Comparison("auto, audio to words", against, cost, theirs, (rate, rates[1]))
