"""The settings of a recognizer that is not ours."""

import shlex
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from steps_py.errors import StepsError
from steps_py.frontend.waveform.voice_warp import FACTOR_RANGE, VoiceOptions
from steps_py.options import Options, option

RECORDED = "recorded"
NORMALIZED = "normalized"
ONE_FILE = "{wav}"
ALL_FILES = "{scp}"


@dataclass(frozen=True)
class OutsideOptions(Options):
    """Which outside recognizer runs, and on which versions of the audio."""

    recognizer: Literal["", "pocketsphinx", "moonshine", "whisper", "command"] = option(
        "", "an outside recognizer, in place of a model trained here"
    )
    recognizer_command: str = option("", "prints the words of {wav}, or an `id words` line for all of {scp}")
    recognizer_model: str = option(
        "openai/whisper-base", "whisper's model: a name on Hugging Face, or a folder"
    )
    recognizer_rate: int = option(16000, "the sample rate in Hz that a command gets; 0 as recorded", low=0)
    recognizer_padding: float = option(0.0, "seconds of silence put around each utterance", low=0, high=5)
    recognizer_grammar: Literal["test-set", "own"] = option("test-set", "what pocketsphinx may recognize")
    pronunciations: str = option("", "a lexicon in ARPAbet, for words that pocketsphinx lacks")
    spell_digits: bool = option(False, "write each digit of the output as an English word")
    audio: str = option(RECORDED, "recorded, normalized, or a plain scale; of several, one output is chosen")
    audio_warp: str = option(VoiceOptions.warp, "normalize-audio's --warp")
    audio_pitch: str = option(VoiceOptions.pitch, "normalize-audio's --pitch")
    audio_speed: float = option(VoiceOptions.speed, "normalize-audio's --speed")
    audio_target_f3: float = option(VoiceOptions.target_f3, "normalize-audio's --target-f3")

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.versions():
            raise StepsError("audio needs a value: recorded, normalized, or a scale such as 0.98")
        if not self.recognizer and self.audio != RECORDED:
            raise StepsError(f"audio={self.audio} is for outside recognizers; name one, such as pocketsphinx")
        if (self.recognizer == "command") != bool(self.command()):
            raise StepsError("recognizer=command and recognizer-command need each other")
        uses = [mark for mark in (ONE_FILE, ALL_FILES) if mark in self.recognizer_command]
        if self.command() and len(uses) != 1:
            raise StepsError(f"recognizer-command needs either {ONE_FILE} or {ALL_FILES}")
        if self.recognizer not in ("", "command") and self.recognizer_rate != 16000:
            raise StepsError(f"{self.recognizer} takes 16000 Hz, not recognizer-rate={self.recognizer_rate}")

    def command(self) -> list[str]:
        """Return the command's words, split as a shell would. No shell runs them."""
        try:
            return shlex.split(self.recognizer_command)
        except ValueError as error:
            raise StepsError(f"recognizer-command '{self.recognizer_command}': {error}") from None

    def versions(self) -> dict[str, VoiceOptions | None]:
        """Return each version of the audio by its name, with what makes it; None is the recording."""
        return {name: self._version(name) for name in self.audio.replace(",", " ").split()}

    def _version(self, name: str) -> VoiceOptions | None:
        if name == RECORDED:
            return None
        if name == NORMALIZED:
            return VoiceOptions(self.audio_warp, self.audio_pitch, self.audio_speed, self.audio_target_f3)
        try:
            # Plain resampling: formants, pitch and speed all move by the one factor.
            return VoiceOptions(warp=repr(float(name)), speed=float(name))
        except (ValueError, StepsError):
            low, high = FACTOR_RANGE
            raise StepsError(
                f"audio takes {RECORDED}, {NORMALIZED} or a scale from {low:g} to {high:g}, not '{name}'"
            ) from None

    def without_audio(self) -> "OutsideOptions":
        """Return the settings of the recognizer alone, so that systems share the decode of one version."""
        names = ("audio", "audio_warp", "audio_pitch", "audio_speed", "audio_target_f3")
        return replace(self, **{name: getattr(OutsideOptions, name) for name in names})

    def anchored(self, base: Path) -> "OutsideOptions":
        """Return the settings with `pronunciations`, and command words that start ./ or ../, under `base`."""
        base = base.absolute()
        words = [str(base / word) if word.startswith(("./", "../")) else word for word in self.command()]
        lexicon = str(base / self.pronunciations) if self.pronunciations else ""
        return replace(self, recognizer_command=shlex.join(words), pronunciations=lexicon)
