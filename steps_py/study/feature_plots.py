"""The report's figures of filters, spectra and cepstra.

Each function draws one, or returns None if the study has nothing for it. Its docstring is the caption.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from steps_py.acoustic.model.acoustic_model import Model, unadapted_model_path
from steps_py.acoustic.model.gmm import Gmm
from steps_py.features.pipeline import FeatureReader, Pipeline
from steps_py.frontend.spectral import banks, cepstra
from steps_py.frontend.spectral.config import FeatureConfig
from steps_py.frontend.waveform.psola import move_pitch
from steps_py.study.plots import MOST_LINES, add_legend, new_figure
from steps_py.study.results import Cell

_UTTERANCES = 40  # of each set, in a scatter plot
_POINTS = 300
_LOW_PITCH = 130.0  # Hz; a man's


def _config(cell: Cell) -> FeatureConfig:
    """Return the cell's front end with plain piecewise-linear warping."""
    options = cell.system.front_end
    return replace(
        options.unwarped().config, vtln_low=options.config.vtln_low, vtln_high=options.config.vtln_high
    )


def _wosa_response(config: FeatureConfig, hertz: np.ndarray, centre: float) -> np.ndarray:
    """Return the power response of one WOSA filter, which is that of its subframe's window."""
    window = np.hamming(config.samples(config.wosa_length))
    turns = np.outer(hertz - centre, np.arange(len(window))) / config.sample_frequency
    return np.abs(np.exp(2j * np.pi * turns) @ window / window.sum()) ** 2


def filter_banks(cells: Sequence[Cell]) -> Figure | None:
    """The filter banks at three warps, on the study's band. Every second filter is drawn."""
    warps = (1.0, 0.9, 0.8)
    kinds: Any = (("mel", "scaled"), ("mel", "fixed"), ("uniform", "scaled"), ("wosa", "fixed"))
    figure, grid = new_figure(len(warps), len(kinds), 5.5, sharex=True)
    for (kind, bandwidth), row in zip(kinds, grid, strict=True):
        config = replace(_config(cells[0]), filter_bank=kind, vtln_bandwidth=bandwidth, use_power=True)
        for warp, axes in zip(warps, row, strict=True):
            bank = banks.make_bank(config, warp)
            for left, centre, right in np.column_stack([bank.left, bank.centres, bank.right])[::2]:
                if kind == "wosa":
                    hertz = np.linspace(left, right, 41)
                    axes.plot(hertz, _wosa_response(config, hertz, centre), linewidth=0.8)
                else:
                    axes.plot([left, centre, right], [0, 1, 0], linewidth=0.8)
            axes.set(xlim=(0, config.nyquist), yticks=[])
        row[0].set_ylabel(f"{kind}\n{bandwidth}")
    for warp, top, bottom in zip(warps, grid[0], grid[-1], strict=True):
        top.set_title(f"warp {warp:g}", fontsize="medium")
        bottom.set_xlabel("Hz")
    return figure


def _highest_pitched(cells: Sequence[Cell]) -> Cell:
    return max(cells, key=lambda cell: float(np.median([*cell.measures["f0"].values(), 0])))


def smoothed_spectrum(cells: Sequence[Cell]) -> Figure | None:
    """The loudest frame of a high-pitched test utterance, rebuilt from fewer and fewer cepstra."""
    cell = _highest_pitched(cells)
    pitches = cell.measures["f0"]
    if not pitches:
        return None
    key = sorted(pitches, key=pitches.__getitem__)[int(0.9 * len(pitches))]
    options = cell.system.front_end.unwarped()
    front_end = options.with_config(use_energy=False, feature_type="fbank", shift_normalize=False).front_end()
    for _, audio in cell.data.sources().read([key], options.extraction.channel):
        frames = front_end.compute(audio, audio.rate)
    if not len(frames):
        return None
    decibels = frames[frames.max(axis=1).argmax()] * 10 / np.log(10)
    centres = banks.unwarped_edges(front_end.config)[1:-1]
    longest = min(front_end.config.num_ceps, len(decibels))
    figure, ((axes,),) = new_figure()
    axes.plot(centres, decibels, "k.:", label="filter outputs")
    for length in range(longest, min(2, longest - 1), -1):
        dct = cepstra.dct_matrix(length, len(decibels))
        shade = colormaps["viridis"](1.2 * (1 - length / longest))
        axes.plot(centres, dct.T @ dct @ decibels, color=shade, linewidth=1.2, label=f"{length} cepstra")
    axes.set(xlabel="Hz", ylabel="dB")
    axes.set_title(f"{key}, F0 {pitches[key]:.0f} Hz", fontsize="medium")
    add_legend(figure, axes)
    return figure


def _on_unmixed_cepstra(cells: Sequence[Cell]) -> list[Cell]:
    """Return the cells, one for each test set, of the first system whose model sees MFCCs as they are."""
    usable = [
        cell
        for cell in cells
        if cell.outputs.model
        and cell.system.feature_type == "mfcc"
        and not cell.system.uses_lda
        and cell.system.plan.projection == "none"
        and _config(cell).num_ceps > 2
    ]
    first = [(cell.train, cell.system.name) for cell in usable[:1]]
    return [cell for cell in usable if (cell.train, cell.system.name) in first][:MOST_LINES]


def _spaced(items: Any, count: int) -> Any:
    """Return about `count` of the items, evenly spaced."""
    return items[:: max(len(items) // count, 1)]


def _loud_frames(features: Path, pipeline: Pipeline, column: int | None) -> np.ndarray:
    """Return a sample of a set's louder frames (frames x cepstra), normalized as the model sees them."""
    reader = FeatureReader(features)
    keys = _spaced(sorted(reader.data.utt2spk), _UTTERANCES)
    frames = np.concatenate([matrix for _, _, matrix in reader.normalized(pipeline, keys)])
    loudness = frames[:, column]
    return _spaced(frames[loudness >= np.median(loudness)], _POINTS)


def _draw_density(axes: Any, gmm: Gmm, dims: list[int], points: np.ndarray) -> None:
    """Shade the density of all the model's Gaussians in two dimensions, around `points`."""
    grids = np.linspace(points.min(axis=0) - 5, points.max(axis=0) + 5, 60).T
    along_x, along_y = (
        np.exp(-((grid[:, None] - gmm.means[:, dim]) ** 2) / (2 * gmm.variances[:, dim]))
        / np.sqrt(gmm.variances[:, dim])
        for grid, dim in zip(grids, dims, strict=True)
    )
    axes.contourf(*grids, np.sqrt((along_y * gmm.weights) @ along_x.T), levels=6, cmap="Greys", alpha=0.7)


def _low_and_high(cell: Cell) -> tuple[list[int], list[int]]:
    last = _config(cell).num_ceps - 1
    return [1, 2], [last - 1, last]


def cepstral_spread(cells: Sequence[Cell]) -> Figure | None:
    """Frames of each test set against the model's density (grey), in the lowest and highest cepstra."""
    usable = _on_unmixed_cepstra(cells)
    if not usable or not (model_dir := usable[0].outputs.model):
        return None
    gmm = Model.load(unadapted_model_path(model_dir)).gmm
    pipeline = Pipeline.load(model_dir)
    column = usable[0].system.front_end.front_end().loudness_column
    frames = {
        cell.test: _loud_frames(path, pipeline, column) for cell in usable if (path := cell.outputs.features)
    }
    figure, (pair,) = new_figure(2)
    for axes, dims in zip(pair, _low_and_high(usable[0]), strict=True):
        _draw_density(axes, gmm, dims, np.concatenate(list(frames.values()))[:, dims])
        for test, rows in frames.items():
            axes.plot(*rows[:, dims].T, ".", markersize=2.5, label=test)
        axes.set(xlabel=f"C{dims[0]}", ylabel=f"C{dims[1]}")
    add_legend(figure, pair[0])
    return figure


def _voiced_cepstra(cell: Cell, lowered: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return a few loud frames (frames x cepstra) from some utterances, and each one's utterance's F0.

    With `lowered`, the pitch is first moved to a man's.
    """
    options = cell.system.front_end.unwarped()
    front_end = options.front_end()
    pitches = cell.measures["f0"]
    frames = []
    hertz: list[float] = []
    for key, audio in cell.data.sources().read(
        _spaced(sorted(pitches), _UTTERANCES), options.extraction.channel
    ):
        start = audio[: 5 * audio.rate]
        matrix = front_end.compute(
            move_pitch(start, audio.rate, _LOW_PITCH) if lowered else start, audio.rate
        )
        loudest = np.argsort(-matrix[:, front_end.loudness_column])[: len(matrix) // 4]
        frames.append(matrix[_spaced(loudest, _POINTS // _UTTERANCES)])
        hertz += [pitches[key]] * len(frames[-1])
    return np.concatenate(frames), np.array(hertz)


def cepstra_against_pitch(cells: Sequence[Cell]) -> Figure | None:
    """Low and high cepstra of loud frames, after Ghai and Sinha's Figures 1 to 4.

    Left: against the utterance's F0. Right: the highest-pitched set as recorded, and moved to 130 Hz.
    """
    usable = [cell for cell in _on_unmixed_cepstra(cells) if cell.measures["f0"]]
    if not usable:
        return None
    recorded = {cell.test: _voiced_cepstra(cell, lowered=False) for cell in usable}
    highest = _highest_pitched(usable)
    lowered, _ = _voiced_cepstra(highest, lowered=True)
    figure, grid = new_figure(2, 2, 6)
    for (left, right), dims in zip(grid, _low_and_high(highest), strict=True):
        for test, (frames, hertz) in recorded.items():
            left.plot(hertz, frames[:, dims[1]], ".", markersize=2.5, label=test)
        left.set(xlabel="F0 in Hz", ylabel=f"C{dims[1]}")
        colour = f"C{list(recorded).index(highest.test)}"
        right.plot(*recorded[highest.test][0][:, dims].T, ".", markersize=2.5, color=colour)
        right.plot(*lowered[:, dims].T, "k.", markersize=2)
        right.set(xlabel=f"C{dims[0]}", ylabel=f"C{dims[1]}")
    grid[0, 0].plot([], [], "k.", markersize=2, label=f"{highest.test} at {_LOW_PITCH:g} Hz")
    add_legend(figure, grid[0, 0])
    return figure


PLOTS = (filter_banks, smoothed_spectrum, cepstral_spread, cepstra_against_pitch)
