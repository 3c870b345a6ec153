"""A decoder for shorten (Robinson 1994, CUED/F-INFENG/TR.156), which packs many SPHERE corpora.

A stream is a row of commands. Most give one block of one channel, as a predictor and Rice-coded residuals.
Version 1 differs from version 2 only in that it does not round its means and predictions.
"""

from collections import deque
from collections.abc import Iterator
from functools import cache

import numpy as np

from steps_py.compiled import compiled
from steps_py.errors import StepsError

_DIFF0, _DIFF1, _DIFF2, _DIFF3, _QUIT, _BLOCK_SIZE, _BIT_SHIFT, _LPC, _ZERO, _VERBATIM = range(10)
_POLYNOMIALS = {_DIFF0: (), _DIFF1: (1,), _DIFF2: (2, -1), _DIFF3: (3, -3, 1)}
_LPC_FRACTION = 5  # bits after the point in a predictor's coefficient
_OLD_MU_LAW = 0  # codes as signed ranks, with the negative zero below all others
_MU_LAW = 8  # the same, with the negative zero at -1
_PCM_TYPES = (3, 5)  # signed 16-bit, first stored in either byte order
_MAX_BLOCK = 1 << 16
_MAX_FIELD = 1024  # for channels, predictor order and means; real files have under 40


@compiled()
def _read_rice(content: np.ndarray, position: int, low_bits: int, values: np.ndarray) -> int:
    """Fill `values` from bit `position` on; return the next position, or -1 if the content ends.

    A value's high part is a run of zeros closed by a one; `low_bits` plain bits follow.
    """
    end = 8 * len(content)
    for index in range(len(values)):
        value = 0
        while position < end and not content[position >> 3] >> (7 - (position & 7)) & 1:
            value += 1
            position += 1
        position += 1
        if position + low_bits > end:
            return -1
        for _ in range(low_bits):
            value = 2 * value + (content[position >> 3] >> (7 - (position & 7)) & 1)
            position += 1
        values[index] = value
    return position


@compiled()
def _add_predictions(samples: np.ndarray, first: int, weights: np.ndarray, bias: int, shift: int) -> None:
    """Turn the residuals from `first` on into samples: x[t] += (bias + sum_j w[j] x[t-1-j]) >> shift."""
    for time in range(first, len(samples)):
        total = bias
        for lag in range(len(weights)):
            total += weights[lag] * samples[time - 1 - lag]
        samples[time] += total >> shift


def _divide(total: int, count: int) -> int:
    """Divide, rounding toward zero as C does."""
    return total // count if total >= 0 else -(-total // count)


@cache
def _mu_law_levels(bit_shift: int) -> np.ndarray:
    """Return G.711's 16-bit value for each rank from 0 up, among the codes that a bit shift leaves.

    A code's interval is twice as wide in each of eight segments. Those that hold a multiple of
    2 ** `bit_shift` of the narrowest are left.
    """
    segments, steps = np.divmod(np.arange(128), 16)
    lower_edges = ((steps + 16) << segments) - 16
    is_left = -lower_edges % (1 << bit_shift) < 1 << segments
    return (((8 * steps + 132) << segments) - 132)[is_left]


class Decoder:
    """Decodes one shorten stream of 16-bit PCM or mu-law samples."""

    def __init__(self, content: bytes) -> None:
        if len(content) < 5 or not content.startswith(b"ajkg"):
            raise StepsError("truncated or damaged: no shorten data follow the header")
        self._version = content[4]
        if self._version not in (1, 2):
            raise StepsError(f"shorten version {self._version} is not read, only 1 and 2")
        self._content = np.frombuffer(content, np.uint8)
        self._position = 40
        self._sample_type = self._long()
        if self._sample_type not in (_OLD_MU_LAW, _MU_LAW, *_PCM_TYPES):
            raise StepsError(
                f"shorten's sample type {self._sample_type} is not read; use sph2pipe in wav.scp"
            )
        self.channels = self._long(1, _MAX_FIELD)
        self._block_size = self._long(1, _MAX_BLOCK)
        history = max(self._long(0, _MAX_FIELD), len(_POLYNOMIALS[_DIFF3]))
        mean_count = self._long(0, _MAX_FIELD)
        self._unsigned(7, self._long(0, _MAX_BLOCK))  # the header of the file that was packed
        self._bit_shift = 0
        self._histories = [np.zeros(history, np.int64) for _ in range(self.channels)]
        self._means = [deque([0] * mean_count, mean_count) for _ in range(self.channels)]

    def _unsigned(self, low_bits: int, count: int) -> np.ndarray:
        if low_bits > 32:
            raise StepsError("damaged shorten audio")
        values = np.empty(count, np.int64)
        self._position = _read_rice(self._content, self._position, low_bits, values)
        if self._position < 0:
            raise StepsError("truncated: the shorten audio ends within a block")
        return values

    def _signed(self, low_bits: int, count: int) -> np.ndarray:
        folded = self._unsigned(low_bits + 1, count)
        return (folded >> 1) ^ -(folded & 1)

    def _number(self, low_bits: int, least: int = 0, most: int = _MAX_BLOCK) -> int:
        value = int(self._unsigned(low_bits, 1)[0])
        if not least <= value <= most:
            raise StepsError("damaged shorten audio")
        return value

    def _long(self, least: int = 0, most: int = _MAX_BLOCK) -> int:
        """Read a number that is preceded by its own count of low bits."""
        return self._number(self._number(2), least, most)

    def _offset(self, channel: int) -> int:
        """Return the mean of the channel's last few blocks."""
        means = self._means[channel]
        if not means:
            return 0
        if self._version == 1:
            return _divide(sum(means), len(means))
        return _divide(sum(means) + len(means) // 2, len(means)) >> self._bit_shift

    def _remember(self, channel: int, block: np.ndarray) -> None:
        history = self._histories[channel]
        self._histories[channel] = np.concatenate([history, block])[-len(history) :]
        total = int(block.sum())
        if self._version == 1:
            self._means[channel].append(_divide(total, len(block)))
        else:
            self._means[channel].append(_divide(total + len(block) // 2, len(block)) << self._bit_shift)

    def _block(self, command: int, channel: int) -> np.ndarray:
        """Return the next block of a channel, before its bit shift."""
        if command == _ZERO:
            return np.zeros(self._block_size, np.int64)
        history = self._histories[channel]
        low_bits = self._number(3)
        offset = self._offset(channel) if command in (_DIFF0, _LPC) else 0
        bias = 0
        shift = 0
        if command == _LPC:
            weights = self._signed(_LPC_FRACTION, self._number(2, 0, len(history)))
            shift = _LPC_FRACTION
            bias = 0 if self._version == 1 else 1 << _LPC_FRACTION
        else:
            weights = np.array(_POLYNOMIALS[command], np.int64)
        samples = np.concatenate([history - offset, self._signed(low_bits, self._block_size)])
        _add_predictions(samples, len(history), weights, bias, shift)
        return samples[len(history) :] + offset

    def _scaled(self, block: np.ndarray) -> np.ndarray:
        """Return a block with a full scale of 1."""
        if self._sample_type in _PCM_TYPES:
            samples = (block << self._bit_shift) / 32768
            if np.abs(samples).max() > 1:
                raise StepsError("damaged shorten audio")
            return samples
        levels = _mu_law_levels(self._bit_shift)
        ranks = np.abs(block)
        if self._sample_type == _MU_LAW:
            ranks -= block < 0
        elif self._bit_shift < 8:  # at greater shifts the negative zero has no such place
            ranks[block == -len(levels)] = 0
        if ranks.max() >= len(levels):
            raise StepsError("damaged shorten audio")
        return np.sign(block) * levels[ranks] / 32768

    def blocks(self) -> Iterator[np.ndarray]:
        """Yield the audio in order, as samples x channels with a full scale of 1."""
        columns: list[np.ndarray] = []
        while (command := self._number(2, 0, _VERBATIM)) != _QUIT:
            if command == _BLOCK_SIZE:
                self._block_size = self._long(1, _MAX_BLOCK)
            elif command == _BIT_SHIFT:
                self._bit_shift = self._number(2, 0, 32)
            elif command == _VERBATIM:
                self._unsigned(8, self._number(5))
            else:
                block = self._block(command, len(columns))
                self._remember(len(columns), block)
                columns.append(self._scaled(block))
                if len(columns) == self.channels:
                    yield np.column_stack(columns)
                    columns = []
