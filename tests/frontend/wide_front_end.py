"""A front end that is not spectral, as a user might write one: 20 ms frames, 256 columns, and context."""

import os
from dataclasses import dataclass
from functools import cached_property
from hashlib import sha256
from pathlib import Path

import numpy as np

import steps_py
from steps_py import BaseConfig, BaseFrontEnd, option


@dataclass(frozen=True, kw_only=True)
class NetworkConfig(BaseConfig):
    allow_downsample: bool = option(True, "resample audio whose rate is higher")
    sample_frequency: float = option(8000.0, "sample rate in Hz")


class Network(BaseFrontEnd):
    """One random layer over three frames of filter outputs. The test says where its weights are."""

    Config = NetworkConfig
    dim = 256
    frame_shift = 0.02
    takes_warp = True
    is_costly = True

    @cached_property
    def weights(self):
        return np.load(os.environ["NETWORK_WEIGHTS"])

    def identity(self):
        return sha256(self.weights.tobytes()).hexdigest()[:12]

    def extract(self, samples, warp):
        with open(Path(os.environ["NETWORK_WEIGHTS"]).with_name("calls"), "a") as calls:
            print(sha256(samples.tobytes()).hexdigest(), warp, file=calls)
        bank = steps_py.front_end("benchmark", feature_type="fbank", frame_shift=20, snip_edges=False)
        padded = np.pad(bank.compute(samples, warp=warp), ((1, 1), (0, 0)), "edge")
        return np.tanh(np.hstack([padded[:-2], padded[1:-1], padded[2:]]) / 20 @ self.weights)


class NoWarp(Network):
    takes_warp = False


class WrongShift(Network):
    frame_shift = 0.01
