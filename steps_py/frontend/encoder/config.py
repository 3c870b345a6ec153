"""The options of the encoder front end."""

from dataclasses import dataclass, fields
from typing import Any, Literal

from steps_py.errors import StepsError
from steps_py.frontend.encoder.networks import RATE
from steps_py.frontend.encoder.onnx_graph import Precision
from steps_py.frontend.interface import BaseConfig
from steps_py.frontend.spectral.config import FeatureConfig
from steps_py.options import option, option_fields, parse_value


def _as_for_spectra(name: str) -> Any:
    """Return an option that means here what it means to the spectral front ends."""
    field = option_fields(FeatureConfig)[name]
    return option(
        field.default, field.metadata["help"], low=field.metadata["low"], high=field.metadata["high"]
    )


@dataclass(frozen=True, kw_only=True)
class VoiceConfig(BaseConfig):
    """The papers' methods, which act in front of the network."""

    filter_bank: Literal["mel", "uniform", "wosa"] = _as_for_spectra("filter-bank")
    uniform_bandwidth: float = _as_for_spectra("uniform-bandwidth")
    vtln_bandwidth: Literal["scaled", "fixed"] = _as_for_spectra("vtln-bandwidth")
    pitch_smoothing: bool = _as_for_spectra("pitch-smoothing")
    pitch_target: float = _as_for_spectra("pitch-target")
    source_warp: float = _as_for_spectra("source-warp")
    lp_alpha: float = _as_for_spectra("lp-alpha")
    pole_jitter: float = _as_for_spectra("pole-jitter")
    f0_reference: float = _as_for_spectra("f0-reference")
    speaking_rate: float = _as_for_spectra("speaking-rate")


METHODS = [field for field in fields(VoiceConfig) if not hasattr(BaseConfig, field.name)]


@dataclass(frozen=True, kw_only=True)
class EncoderConfig(VoiceConfig):
    """Which layers of which network, and what stands beside them."""

    allow_downsample: bool = option(True, "resample audio whose rate is higher")
    encoder: str = option("openai/whisper-base", "a model's name on Hugging Face, or a folder that holds it")
    encoder_layer: str = option(
        "auto",
        "the layer, from 1, or several side by side, as in 3,8; auto is two thirds of the way up",
    )
    encoder_precision: Precision = option(
        "float32", "of the large products; int8 is coarser, and on some processors quicker"
    )
    frame_shift: float = option(
        10.0, "in ms; the network's frames, 20 ms apart, are interpolated", low=5, high=40
    )
    fuse_mfcc: bool = option(
        False,
        "put 13 MFCCs first. Warps, banks and the other methods then act on those, and not on the network",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.sample_frequency != RATE:
            raise StepsError(
                f"an encoder hears {RATE} Hz, so --sample-frequency is that; other audio is resampled"
            )
        if self.encoder_layer != "auto" and min(self.layers(0), default=0) < 1:
            raise StepsError(
                f"--encoder-layer takes auto, or layers counted from 1, not '{self.encoder_layer}'"
            )
        self.spectral()  # it checks the methods against each other

    def layers(self, depth: int) -> list[int]:
        """Return the layers to take of a network that has `depth` of them."""
        if self.encoder_layer == "auto":
            return [round(2 * depth / 3)]
        return [
            parse_value("encoder-layer", word, int) for word in self.encoder_layer.replace(",", " ").split()
        ]

    def spectral(self, **others: Any) -> FeatureConfig:
        """Return spectral options with these methods, and with `others`, which by default are Whisper's."""
        whispers = {"low_freq": 0.0, "round_to_power_of_two": False}
        methods = {field.name: getattr(self, field.name) for field in METHODS}
        return FeatureConfig(**methods, **(others or whispers))
