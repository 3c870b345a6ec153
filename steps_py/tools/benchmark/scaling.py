"""Time and memory at ten times the data, and on one long recording."""

from collections.abc import Iterator, Sequence

import soundfile

from steps_py.io.datadir import DataDir, write_speakers
from steps_py.io.text import read_table, write_lines, write_table
from steps_py.tools.benchmark.bench import CONFIG, OURS, RATE, TEST, TRAIN, Bench, Comparison

COPIES = 10
_HOURS = 3


def _repeat(bench: Bench, data: DataDir, speakers: Sequence[str], copies: int) -> str:
    """Write a data directory with `copies` of some speakers, each a new speaker, and return its name."""
    name = f"data/{data.path.name}_x{copies}"
    old_keys = {f"c{n}-{key}": key for n in range(copies) for s in speakers for key in data.spk2utt[s]}
    utt2spk = {key: key.removesuffix(old) + data.utt2spk[old] for key, old in old_keys.items()}
    write_speakers(bench.path / name, utt2spk)
    for table in ("wav.scp", "text"):
        values = data.table(table)
        write_table(bench.path / name / table, {key: values[old] for key, old in old_keys.items()})
    return name


def _write_long_recording(bench: Bench) -> None:
    paths = list(read_table(bench.path / "wav.scp").values())
    with soundfile.SoundFile(bench.path / "long.wav", "w", RATE, 1) as output:
        while output.tell() < _HOURS * 3600 * RATE:
            paths.append(paths.pop(0))
            output.write(soundfile.read(paths[-1], dtype="int16")[0])
    write_lines(bench.path / "long.scp", ["long long.wav"])


def scaling(bench: Bench) -> Iterator[Comparison]:
    """Compare each stage on ten copies of its data with the same stage on one. This needs no Kaldi."""
    men = DataDir(bench.path / TRAIN)
    small, large = (_repeat(bench, men, bench.some_speakers(men), copies) for copies in (1, COPIES))
    once = f"{len(DataDir(bench.path / small).utt2spk)} utterances"
    yield Comparison(f"features, {COPIES} x", once, bench.features(large), bench.features(small))
    yield Comparison(f"training, {COPIES} x", once, bench.train(large, "large"), bench.train(small, "small"))

    # Decoding holds one speaker at a time, so a few speakers show how it grows.
    children = DataDir(bench.path / TEST)
    sets = [_repeat(bench, children, bench.some_speakers(children), copies) for copies in (COPIES, 1)]
    once = f"{len(DataDir(bench.path / sets[1]).utt2spk)} utterances"
    for data in sets:
        bench.features(data)
    model = bench.model("baseline")
    for job, command in (("warp search", "estimate-warps"), ("decoding", "decode")):
        tenfold, single = (
            bench.embedded(
                command, "--first-beam=9", "--first-max-active=300", model, f"{model}/graph", data, "result"
            )
            for data in sets
        )
        yield Comparison(f"{job}, {COPIES} x", once, tenfold, single)

    _write_long_recording(bench)
    long, short = (
        bench.run(*OURS, "compute-feats", CONFIG, f"scp:{name}.scp", "ark:/dev/null")
        for name in ("long", "wav")
    )
    yield Comparison(f"features of one {_HOURS}-hour file", "all the short files", long, short)
