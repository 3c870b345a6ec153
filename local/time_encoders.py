#!/usr/bin/env python3
"""Time our encoders beside `transformers` and CTranslate2, on one core, leaving out start-up.

    local/time_encoders.py [--every N] [--page docs/speed.md] <work-dir>

<work-dir> is that of egs/speechocean762, after: run.sh --systems whisper-base --test child_sample
It needs Linux, PyTorch, and the extras `reference` and `whisper`.
"""

import argparse
import shutil
import sys
import tempfile
import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from steps_py import __version__, resources
from steps_py.io.datadir import DataDir
from steps_py.io.text import read_transcripts
from steps_py.study import tables
from steps_py.tools.benchmark.bench import OURS, TEST, Bench, Comparison, Cost
from steps_py.tools.benchmark.run import as_table, rewrite_page
from steps_py.tools.doc_tables.remake import processor

PARTS = tomllib.loads((resources.SHARE / "conf/systems.toml").read_text())
BASE = PARTS["whisper-base"]["encoder"]
# The other side's programs. Each takes a model's name, and reads the same wav.scp.
READ_AUDIO = f"""
import sys, soundfile
name = sys.argv[1]
clips = ((line.split()[0], soundfile.read(line.split(None, 1)[1].strip(), dtype="float32")[0])
         for line in open("{TEST}/wav.scp"))
"""
WITH_TORCH = """
import torch, transformers
torch.set_num_threads(1)
torch.set_grad_enabled(False)
processor = transformers.WhisperProcessor.from_pretrained(name)
model = transformers.WhisperForConditionalGeneration.from_pretrained(name, dtype=torch.float32)
"""
THEIR_LAYER = """
encoder = model.model.encoder
for key, samples in clips:
    given = processor(samples, sampling_rate=16000, padding="do_not_pad", return_tensors="pt")
    spectra = given.input_features
    x = torch.nn.functional.gelu(encoder.conv2(torch.nn.functional.gelu(encoder.conv1(spectra)))).mT
    x = x + encoder.embed_positions.weight[: x.shape[1]]
    for layer in encoder.layers[: int(sys.argv[2])]:
        x = layer(x, None)
"""
THEIR_WORDS = """
with open("theirs", "w") as out:
    for key, samples in clips:
        spectra = processor(samples, sampling_rate=16000, return_tensors="pt").input_features
        tokens = model.generate(spectra, language="en", max_new_tokens=60)
        print(key, *processor.decode(tokens[0], skip_special_tokens=True).split(), file=out)
"""
CTRANSLATE2_WORDS = """
import os
os.environ["OMP_NUM_THREADS"] = "1"
from steps_py.external.whisper import WhisperDecoder
decoder = WhisperDecoder(name)
with open("theirs", "w") as out:
    for key, samples in clips:
        print(key, *decoder(32768 * samples).split(), file=out)
"""


def run_theirs(bench: Bench, program: str, *arguments: object) -> Cost:
    """Run one of the other side's programs."""
    return bench.run(sys.executable, "-c", READ_AUDIO + program, *arguments)


def features(bench: Bench) -> Iterator[Comparison]:
    """Compare the same layer of the same unpadded audio."""
    for settings in (PARTS["whisper-base"], PARTS["whisper-small"]):
        name, layer = settings["encoder"], settings["encoder-layer"]
        theirs = run_theirs(bench, WITH_TORCH + THEIR_LAYER, name, layer)
        for precision in ("float32", "int8"):
            flags = f"--encoder={name}", f"--encoder-layer={layer}", f"--encoder-precision={precision}"
            places = f"scp:{TEST}/wav.scp", "ark:/dev/null"
            ours = bench.run(*OURS, "compute-feats", "--feature-type=encoder", *flags, *places)
            yield Comparison(f"layer {layer} of {Path(name).name}, {precision}", "transformers", ours, theirs)


def words(bench: Bench, system: Path) -> Iterator[Comparison]:
    """Compare the way from audio to words. Our graph is built beforehand."""
    config = f"--config={system / 'data_child_sample/conf/mfcc.conf'}"
    weights = [f"--{name}={PARTS['whisper-base'][name]}" for name in ("lm-weight", "insertion-penalty")]
    ours = (
        bench.run(*OURS, "make-feats", config, *bench.jobs, TEST)
        + bench.run(*OURS, "compute-cmvn", TEST)
        + bench.embedded("decode", *weights, system / "model", system / "graph_child_sample", TEST, "decode")
    )
    for against, program in (
        ("Whisper base in transformers", WITH_TORCH + THEIR_WORDS),
        ("Whisper base in CTranslate2, int8", CTRANSLATE2_WORDS),
    ):
        theirs = run_theirs(bench, program, BASE)
        rates = bench.wer("decode/hyp"), bench.wer(read_transcripts(bench.path / "theirs"))
        yield Comparison("whisper-base, audio to words", against, ours, theirs, rates)


def measure(work: Path, utterances: Sequence[str]) -> list[Comparison]:
    """Run every comparison on some utterances of child_sample."""
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), work / "exp/log-time-encoders", cores=1, thinning=1)
        data = DataDir(shutil.copytree(work / "data/child_sample", bench.path / TEST))
        data.drop(data.utt2spk.keys() - set(utterances))
        return [*features(bench), *words(bench, work / "exp/men/whisper-base")]


def less_start_up(whole: Comparison, start_up: Comparison) -> Comparison:
    """Take off the time for one utterance. On little audio, PyTorch's slow start would flatter us."""
    return whole._replace(
        ours=replace(whole.ours, seconds=whole.ours.seconds - start_up.ours.seconds),
        theirs=replace(whole.theirs, seconds=whole.theirs.seconds - start_up.theirs.seconds),
    )


def main() -> None:
    """Print the table, and put it in a page if one is named."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("work", type=Path)
    parser.add_argument("--every", type=int, default=5, help="take every N-th speaker of child_sample")
    parser.add_argument("--page", type=Path)
    arguments = parser.parse_args()
    work = arguments.work.resolve()
    speakers = sorted(DataDir(work / "data/child_sample").spk2utt.items())[:: arguments.every]
    utterances = [key for _, keys in speakers for key in keys]
    # A first run also reads libraries from disk and compiles kernels, and taking that off would flatter it.
    measure(work, utterances[:1])
    start_ups = measure(work, utterances[:1])
    results = list(map(less_start_up, measure(work, utterances), start_ups))
    note = f"Made by steps-py {__version__} on 1 core of {processor()}, on {len(utterances)} utterances."
    table = as_table("encoders", results, note)
    print(tables.plain_text(table))
    if arguments.page:
        rewrite_page(arguments.page, table)


if __name__ == "__main__":
    main()
