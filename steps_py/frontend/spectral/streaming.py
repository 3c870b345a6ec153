"""On-line extraction: chunks in, frames out, with a running warp from F3."""

import numpy as np

from steps_py.errors import StepsError
from steps_py.frontend.spectral.edits import spectrum_edits
from steps_py.frontend.spectral.front_end import FrontEnd
from steps_py.frontend.waveform import formants, pitch
from steps_py.frontend.waveform.signals import resampled

_STEP = 10  # frames between updates of the warp
_MARGIN = 0.04  # seconds around a step that resampling and the F3 analysis may read


class _Tail:
    """The recent part of a growing signal, addressed by position in the whole."""

    def __init__(self) -> None:
        self.samples = np.zeros(0, np.float32)
        self.dropped = 0

    def __len__(self) -> int:
        return self.dropped + len(self.samples)

    def __getitem__(self, span: slice) -> np.ndarray:
        start, stop, _ = span.indices(len(self))
        return self.samples[start - self.dropped : stop - self.dropped]

    def drop_before(self, position: int) -> None:
        """Forget the samples before this position."""
        count = min(max(position - self.dropped, 0), len(self.samples))
        self.samples = self.samples[count:].copy()
        self.dropped = self.dropped + count


class StreamingExtractor:
    """Computes features as audio arrives, in memory that does not grow with the stream.

    Feed `accept` chunks of any size, then call `finish`. Frames come ten at a time, about 50 ms after
    their audio. With `f3_reference` (the training speakers' mean F3 in Hz) the warp follows a running
    mean of F3, which carries over to the speaker's next utterance. Without it, the frames are those of
    `FrontEnd.compute` at `warp`.

    Args:
        front_end: A spectral front end, from `steps_py.front_end`.
        sample_rate: Of the chunks, in Hz; by default the front end's own.
        warp: The VTLN warp, where F3 does not choose one.
        f3_reference: The training speakers' mean F3 in Hz, or 0.
        key: The utterance's id, which seeds the dither.
    """

    def __init__(
        self,
        front_end: FrontEnd,
        sample_rate: float | None = None,
        *,
        warp: float = 1.0,
        f3_reference: float = 0.0,
        key: str = "",
    ) -> None:
        if not isinstance(front_end, FrontEnd):
            raise StepsError("only a spectral front end can stream, as the on-line F3 warp needs")
        if flags := front_end.config.whole_utterance_options:
            raise StepsError(
                f"features with {' and '.join(flags)} need the whole utterance; they cannot stream"
            )
        self.warp = warp
        self._front_end = front_end
        self._reference = f3_reference
        self._f3 = formants.F3Average()
        self.restart(sample_rate, key=key)

    def restart(self, sample_rate: float | None = None, *, key: str = "") -> None:
        """Begin another utterance of the same speaker, with its own `sample_rate` (Hz) and id, `key`."""
        self._rate = sample_rate or self._front_end.config.sample_frequency
        self._tail = _Tail()
        self._frames = 0
        self._f3_frames = 0
        self._finished = False
        self._signal = self._front_end._prepare(self._tail, self._rate, key)
        self._edits = spectrum_edits(self._front_end.config, self._signal, key)
        self._f3.loudest = 0.0

    def accept(self, chunk: np.ndarray) -> np.ndarray:
        """Take a `chunk` of samples, shape (n,), and return any frames (frames x dim) that it completes."""
        samples = np.asarray(chunk, np.float32)
        if self._finished:
            raise StepsError("the stream is finished; call restart() for the next utterance")
        if samples.ndim != 1 or not np.isfinite(samples).all():
            raise StepsError("a chunk must be one channel (a 1-D array) of finite numbers")
        self._tail.samples = np.concatenate([self._tail.samples, samples])
        reach = _MARGIN + self._front_end.config.frame_length / 1000
        blocks = []
        while (self._seconds(self._frames + _STEP - 1) + reach) * self._rate <= len(self._tail):
            blocks.append(self._emit(_STEP))
        self._tail.drop_before(int((self._seconds(self._frames) - reach - _MARGIN) * self._rate))
        return self._join(blocks)

    def finish(self) -> np.ndarray:
        """End the utterance, and return the frames that are left."""
        config = self._front_end.config
        self._finished = True
        total = config.num_frames(len(self._signal) // config.oversampling)
        return self._join([self._emit(min(_STEP, total - at)) for at in range(self._frames, total, _STEP)])

    def _seconds(self, frame: int) -> float:
        config = self._front_end.config
        return float(frame * config.window_shift / config.sample_frequency)

    def _emit(self, count: int) -> np.ndarray:
        """Return the next `count` frames, after bringing the warp up to date."""
        first = self._frames
        self._frames = self._frames + count
        due = int(self._seconds(self._frames - 1) * pitch.RATE) // formants.HOP + 1
        if self._reference and due > self._f3_frames:
            signal = resampled(self._tail, self._rate, pitch.RATE)
            self._f3.add_frames(signal, self._f3_frames, due - self._f3_frames)
            self._f3_frames = due
            self.warp = self._f3.warp(self._reference) if self._f3.count else self.warp
        return self._front_end._features(self._signal, first, count, (self.warp,), self._edits)[0]

    def _join(self, blocks: list[np.ndarray]) -> np.ndarray:
        return np.concatenate([np.zeros((0, self._front_end.dim), np.float32), *blocks], dtype=np.float32)
