#!/usr/bin/env python
"""Draw one recording's waveform above its words and phones, as in the README.

Usage: local/draw_alignment.py <system> <audio> "<transcript>" <picture.png>
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import steps_py


def draw(system: str, audio: str, text: str, picture: str) -> None:
    """Align `audio` to `text` with the saved system, and save the picture."""
    samples, rate = steps_py.read_audio(audio)
    with steps_py.load_system(system) as loaded:
        transcript = loaded.align(samples, rate, text)
    figure = Figure(figsize=(9, 2.4), layout="constrained")
    wave, words, phones = figure.subplots(3, sharex=True, height_ratios=(3, 1, 1))
    wave.plot(np.arange(len(samples)) / rate, samples, color="#39506b", linewidth=0.4)
    for axes, name, items in ((words, "words", transcript.words), (phones, "phones", transcript.phones)):
        axes.set_ylabel(name, rotation=0, ha="right", va="center")
        for item in items:
            axes.axvspan(item.start, item.end, facecolor="#e3edf7", edgecolor="#39506b")
            axes.text((item.start + item.end) / 2, 0.45, item.label, ha="center", va="center", fontsize=9)
    for time in {time for word in transcript.words for time in (word.start, word.end)}:
        wave.axvline(time, color="#b5482a", linewidth=0.7)
    for axes in (wave, words, phones):
        axes.set_yticks([])
    phones.set(xlabel="seconds", xlim=(transcript.words[0].start - 0.15, transcript.words[-1].end + 0.15))
    figure.savefig(picture, dpi=110)


if __name__ == "__main__":
    if len(sys.argv) != 5:
        sys.exit(__doc__)
    draw(*sys.argv[1:])
