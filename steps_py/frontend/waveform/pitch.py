"""F0 from the window-corrected autocorrelation of each frame."""

import numpy as np

from steps_py.frontend.waveform.signals import Signal, frames_of, resampled, zero_padded

RATE = 8000
HOP = 80
MIN_F0 = 60.0
MAX_F0 = 500.0
_SIZE = 360
_FFT = 512
_CANDIDATES = 4
_VOICED = 0.55  # least autocorrelation peak
_QUIET = 10 ** (-30 / 10)  # least energy, against the loudest frame
_OCTAVE_COST = 0.015  # a period's multiples correlate as well as it does, so lean to the shortest
_JUMP_COST = 0.25  # for each octave away from the neighbourhood's median
_WINDOW = np.hanning(_SIZE + 2)[1:-1].astype(np.float32)
# Harmonics near a sharp high formant would otherwise add peaks beside the period.
_LOW_PASS = (1 / (1 + (np.fft.rfftfreq(_FFT, 1 / RATE) / 1200) ** 4)).astype(np.float32)
_LAGS = np.arange(int(RATE / MAX_F0) - 1, int(RATE / MIN_F0) + 2)
_COSINES = np.cos(2 * np.pi * np.outer(np.arange(_FFT // 2 + 1), np.append(0, _LAGS)) / _FFT).astype(
    np.float32
)
_COSINES[0] /= 2


def power_spectra(frames: np.ndarray) -> np.ndarray:
    """Return the power spectrum (frames x 257 bins, up to 4 kHz) of each frame from `analysis_frames`."""
    return _power(frames - frames.mean(axis=1, keepdims=True))


def _power(frames: np.ndarray) -> np.ndarray:
    spectra = np.fft.rfft(frames * _WINDOW, _FFT, norm="forward")
    return spectra.real**2 + spectra.imag**2


def periodicity(power: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each frame's F0 candidates in Hz, their strengths up to 1, and its energy.

    `power` comes from `power_spectra`. Candidates and strengths are frames x 4.
    """
    raw = (power * _LOW_PASS) @ _COSINES  # the autocorrelation at lag 0 and at _LAGS
    taper = _power(np.ones((1, _SIZE), np.float32)) @ _COSINES
    curve = raw[:, 1:] / np.maximum(raw[:, :1], 1e-10) / (taper[:, 1:] / taper[:, :1])
    before = curve[:, :-2]
    peak = curve[:, 1:-1]
    after = curve[:, 2:]
    is_peak = (peak > before) & (peak >= after)
    offset = np.where(is_peak, 0.5 * (before - after) / np.minimum(before - 2 * peak + after, -1e-9), 0)
    strength = np.where(is_peak, np.minimum(peak - 0.25 * (before - after) * offset, 1), -1)
    f0 = RATE / (_LAGS[1:-1].astype(np.float32) + offset)
    best = np.argpartition(-(strength + _OCTAVE_COST * np.log2(f0)), _CANDIDATES, axis=1)[:, :_CANDIDATES]
    return np.take_along_axis(f0, best, 1), np.take_along_axis(strength, best, 1), raw[:, 0]


def choose(f0: np.ndarray, strength: np.ndarray, centre: np.ndarray | None = None) -> np.ndarray:
    """Return each frame's best candidate in Hz, or 0 if it is unvoiced.

    `f0` and `strength` come from `periodicity`. `centre` is an F0 for each frame to stay near.
    """
    merit = strength + _OCTAVE_COST * np.log2(f0)
    if centre is not None:
        merit -= _JUMP_COST * np.abs(np.log2(f0 / centre[:, None]))
    best = merit.argmax(axis=1)[:, None]
    return np.where(np.take_along_axis(strength, best, 1) > _VOICED, np.take_along_axis(f0, best, 1), 0)[:, 0]


def analysis_frames(signal: Signal, first: int, count: int, hop: int = HOP) -> np.ndarray:
    """Return frames (count x 360 samples) of an 8 kHz signal; frame n is centred on sample n * hop."""
    start = first * hop - _SIZE // 2
    return frames_of(zero_padded(signal, start, start + (count - 1) * hop + _SIZE), _SIZE, hop)


def _track(samples: Signal, sample_rate: float, frame_shift: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the F0 and the energy of each frame."""
    signal = resampled(samples, sample_rate, RATE)
    hop = max(round(frame_shift * RATE / 1000), 1)
    count = -(-len(signal) // hop)
    if not count:
        return np.zeros(0, np.float32), np.zeros(0, np.float32)
    blocks = [
        periodicity(power_spectra(analysis_frames(signal, at, min(512, count - at), hop)))
        for at in range(0, count, 512)
    ]
    f0, strength, energy = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
    strength[energy < _QUIET * energy.max()] = -1
    first_guess = choose(f0, strength)
    voiced = np.flatnonzero(first_guess)
    if not len(voiced):
        return first_guess, energy
    # Octave errors are short, so the median of about a second of voicing shows them up.
    runs = np.array_split(voiced, max(len(voiced) * hop // RATE, 1))
    centre = np.interp(
        np.arange(count), [run.mean() for run in runs], [np.median(first_guess[run]) for run in runs]
    )
    return choose(f0, strength, centre), energy


def track_pitch(samples: Signal, sample_rate: float, frame_shift: float = 10.0) -> np.ndarray:
    """Return F0 in Hz (60 to 500) for each frame from time 0, shape (frames,); 0 where unvoiced.

    Args:
        samples: One channel, shape (n,), on any scale.
        sample_rate: In Hz.
        frame_shift: The milliseconds from one frame to the next.
    """
    return _track(samples, sample_rate, frame_shift)[0]


def median_pitch(samples: Signal, sample_rate: float) -> float:
    """Return the median F0 of an utterance's voiced frames, in Hz; 0 if nothing is voiced."""
    f0 = track_pitch(samples, sample_rate, 20.0)
    return float(np.median(f0[f0 > 0])) if f0.any() else 0.0


def mean_pitch(samples: Signal, sample_rate: float) -> float:
    """Return an utterance's mean F0 in Hz; 0 if nothing is voiced.

    Frames are weighted by their squared energy, so that vowel nuclei decide.
    """
    f0, energy = _track(samples, sample_rate, 20.0)
    return float(np.average(f0[f0 > 0], weights=energy[f0 > 0].astype(np.float64) ** 2)) if f0.any() else 0.0
