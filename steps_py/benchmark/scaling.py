"""Time and memory at ten times the data, and on one long recording."""

from collections.abc import Iterator

import soundfile

from steps_py.benchmark.bench import CONFIG, OURS, RATE, TEST, TRAIN, Bench
from steps_py.benchmark.speed import Comparison
from steps_py.io.datadir import DataDir, write_speakers
from steps_py.io.text import read_table, write_lines, write_table

COPIES = 10
_HOURS = 3


def _repeat(bench: Bench, name: str) -> str:
    """Every copy of a speaker is a new speaker."""
    data, out, tags = (
        DataDir(bench.path / name),
        bench.path / f"{name}_large",
        [f"c{n}-" for n in range(COPIES)],
    )
    write_speakers(out, {tag + key: tag + speaker for tag in tags for key, speaker in data.utt2spk.items()})
    for table in ("wav.scp", "text"):
        write_table(
            out / table, {tag + key: value for tag in tags for key, value in data.table(table).items()}
        )
    return f"{name}_large"


def _write_long_recording(bench: Bench) -> None:
    paths = list(read_table(bench.path / "wav.scp").values())
    with soundfile.SoundFile(bench.path / "long.wav", "w", RATE, 1) as output:
        while output.tell() < _HOURS * 3600 * RATE:
            paths.append(paths.pop(0))
            output.write(soundfile.read(paths[-1], dtype="int16")[0])
    write_lines(bench.path / "long.scp", ["long long.wav"])


def scaling(bench: Bench) -> Iterator[Comparison]:
    train, test, once = _repeat(bench, TRAIN), _repeat(bench, TEST), "the data once"
    yield Comparison(f"Features, {COPIES} x", once, bench.features(train), bench.features(TRAIN))
    bench.features(test)
    yield Comparison(f"Training, {COPIES} x", once, bench.train(train, "large"), bench.train(TRAIN, "small"))
    bench.graph("small", "embedded")
    for job, command in (("Warp search", "estimate-warps"), ("Decoding", "decode")):
        large, small = (
            bench.embedded(command, "small", "small/graph", data, "small/out") for data in (test, TEST)
        )
        yield Comparison(f"{job}, {COPIES} x", once, large, small)
    _write_long_recording(bench)
    long, short = (
        bench.run(*OURS, "compute-feats", CONFIG, f"scp:{name}.scp", "ark:/dev/null")
        for name in ("long", "wav")
    )
    yield Comparison(f"Features of one {_HOURS}-hour file", "all the short files", long, short)
