"""`--feature-type=encoder`: a pretrained network's layers at the usual frame rate, alone or beside MFCCs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from steps_py.frontend.encoder.config import METHODS, EncoderConfig
from steps_py.frontend.encoder.layers import EncoderLayers
from steps_py.frontend.encoder.networks import RATE
from steps_py.frontend.interface import BaseFrontEnd, RunCostly, as_signal
from steps_py.frontend.spectral.front_end import FrontEnd
from steps_py.frontend.waveform.signals import Signal, samples_in

# The MFCCs of the benchmarks, and so of `auto`.
_MFCC = {
    "sample_frequency": 8000.0,
    "allow_downsample": True,
    "allow_upsample": True,
    "window_type": "hamming",
    "num_mel_bins": 21,
    "use_energy": False,
    "snip_edges": False,
}
_BLOCK_FRAMES = 4096


class Encoder(BaseFrontEnd):
    """Layers of Whisper's encoder or of wav2vec 2.0, each normalized in each frame."""

    Config = EncoderConfig
    takes_warp = True
    is_costly = True

    def __init__(self, config: EncoderConfig | None = None) -> None:
        super().__init__(config)
        config = self.config
        self.frame_shift = round(RATE * config.frame_shift / 1000 * config.speaking_rate) / RATE
        self._mfcc = None
        # What the network does not hear is left at its default, so that more systems share its cache.
        unheard: dict[str, Any] = {"frame_shift": EncoderConfig.frame_shift, "fuse_mfcc": False}
        if config.fuse_mfcc:
            self._mfcc = FrontEnd(config.spectral(**_MFCC, frame_shift=config.frame_shift))
            self.frame_shift = self._mfcc.frame_shift
            self.has_cheap_warps = True
            self.loudness_column = self._mfcc.loudness_column
            self.unprojected_columns = self._mfcc.dim
            unheard |= {field.name: field.default for field in METHODS}
        self._layers = EncoderLayers(replace(config, **unheard))

    @cached_property
    def dim(self) -> int:  # type: ignore[override]
        """The number of features in a frame."""
        return self.unprojected_columns + self._layers.dim

    def identity(self) -> str:
        """Return a digest of the weights that are used."""
        return self._layers.identity()

    def num_frames(self, seconds: float) -> int:
        """Return how many frames `seconds` of audio give, as Kaldi counts with --snip-edges=false.

        There are none unless the network has two frames of its own.
        """
        if seconds < 2 * self._layers.frame_shift + 1e-3:
            return 0
        if self._mfcc:
            return self._mfcc.num_frames(seconds)
        shift = samples_in(self.frame_shift, RATE)
        return (samples_in(seconds, RATE) + shift // 2) // shift

    def check_warp(self, warp: float) -> None:
        """Raise an error unless this front end can apply the VTLN warp `warp`."""
        (self._mfcc or self._layers).check_warp(warp)

    def compute_warps(
        self, samples: Signal, warps: Sequence[float], sample_rate: float | None = None, *, key: str = ""
    ) -> np.ndarray:
        """Return the features (warps x frames x dim), as `BaseFrontEnd.compute_warps` describes."""
        signal = as_signal(samples)

        def run(part: BaseFrontEnd, warp: float) -> np.ndarray:
            return part.compute(signal, sample_rate, warp=warp, key=key)

        return np.stack(list(self.versions(signal, warps, sample_rate or RATE, key, run)))

    def versions(
        self, samples: Signal, warps: Sequence[float], sample_rate: float, key: str, run: RunCostly
    ) -> Iterator[np.ndarray]:
        """Yield the features at each warp, as `BaseFrontEnd.versions` does. Only the network is costly."""
        self.check_rate(sample_rate)
        count = self.num_frames(len(samples) / sample_rate)
        if not count:
            yield from np.zeros((len(warps), 0, self.dim), np.float32)
        elif self._mfcc:
            cepstra = self._mfcc.compute_warps(samples, warps, sample_rate, key=key)
            layers = self._interpolated(run(self._layers, 1.0), cepstra.shape[1])
            yield from (np.hstack([version, layers]) for version in cepstra)
        else:
            yield from (self._interpolated(run(self._layers, warp), count) for warp in warps)

    def _interpolated(self, rows: np.ndarray, count: int) -> np.ndarray:
        """Return the network's frames at the centres of `count` frames of ours."""
        times = self.first_frame_centre + np.arange(count) * self.frame_shift
        places = np.clip(
            (times - self._layers.first_frame_centre) / self._layers.frame_shift, 0, len(rows) - 1
        )
        before = places.astype(int)
        after = np.minimum(before + 1, len(rows) - 1)
        shares = (places - before).astype(np.float32)[:, None]
        result = np.empty((count, rows.shape[1]), np.float32)
        for start in range(0, count, _BLOCK_FRAMES):
            block = slice(start, start + _BLOCK_FRAMES)
            result[block] = (1 - shares[block]) * rows[before[block]] + shares[block] * rows[after[block]]
        return result
