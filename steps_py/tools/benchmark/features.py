"""Our MFCCs beside Kaldi's and kaldi-native-fbank's, on one core."""

import importlib.util
import logging
import sys
from collections.abc import Iterator

from steps_py.frontend.spectral.banks import parse_grid
from steps_py.io.text import read_table, write_table
from steps_py.tools.benchmark.bench import CONFIG, OURS, Bench, Comparison, total

log = logging.getLogger(__name__)

_GRID = "0.80:1.20:0.02"
_KALDI_MFCC = "compute-mfcc-feats"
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


def features(bench: Bench) -> Iterator[Comparison]:
    """Compare MFCCs of all the audio at one warp, and of a share of it at 21."""
    tables = "scp:wav.scp", "ark:/dev/null"
    for job, flags in (("MFCC, dither 1", (CONFIG,)), ("MFCC, no dither", (CONFIG, "--dither=0"))):
        ours = bench.quickest(*OURS, "compute-feats", *flags, *tables)
        yield Comparison(job, _KALDI_MFCC, ours, bench.quickest(_KALDI_MFCC, *flags, *tables))
    if importlib.util.find_spec("kaldi_native_fbank"):
        yield Comparison(job, "kaldi-native-fbank", ours, bench.quickest(sys.executable, "-c", _NATIVE_FBANK))
    else:
        log.warning("kaldi-native-fbank is not installed, so its row is left out")

    some = dict(list(read_table(bench.path / "wav.scp").items())[:: bench.thinning])
    write_table(bench.path / "some.scp", some)
    tables = "scp:some.scp", "ark:/dev/null"
    runs = [
        bench.run(_KALDI_MFCC, *flags, f"--vtln-warp={warp}", *tables, cores=1) for warp in parse_grid(_GRID)
    ]
    ours = bench.quickest(*OURS, "compute-feats", *flags, f"--vtln-grid={_GRID}", *tables)
    yield Comparison(f"MFCC at 21 warps, {len(some)} utterances", f"21 x {_KALDI_MFCC}", ours, total(runs))
