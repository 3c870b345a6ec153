"""Writers of the licensed corpora's audio formats, made from the formats' descriptions."""

import numpy as np


def sphere(body, count, rate, coding="pcm", order="01", width=2):
    fields = [
        "channel_count -i 1",
        f"sample_count -i {count}",
        f"sample_rate -i {rate}",
        f"sample_n_bytes -i {width}",
        f"sample_byte_format -s{len(order)} {order}",
        f"sample_coding -s{len(coding)} {coding}",
    ]
    return "\n".join(["NIST_1A", "   1024", *fields, "end_head", ""]).encode().ljust(1024) + body


def pcm_sphere(samples, rate, order="01"):
    return sphere(
        samples.astype("<i2" if order == "01" else ">i2").tobytes(), len(samples), rate, order=order
    )


def _rice(value, bits):
    return "0" * (value >> bits) + "1" + (format(value & ((1 << bits) - 1), f"0{bits}b") if bits else "")


def _long(value):
    return _rice(value.bit_length(), 2) + _rice(value, value.bit_length())


def shorten_sphere(samples, rate):
    """Shorten version 2: little-endian 16-bit mono, in blocks of first differences."""
    first_difference, quit_, block_size = 1, 4, 5
    bits = [_long(value) for value in (5, 1, 256, 0, 0, 0)]  # type, channels, block, LPC order, means, skip
    residuals = np.diff(samples.astype(int), prepend=0)
    folded = np.where(residuals < 0, ~residuals << 1 | 1, residuals << 1).tolist()
    for start in range(0, len(folded), 256):
        block = folded[start : start + 256]
        if len(block) < 256:
            bits += [_rice(block_size, 2), _long(len(block))]
        energy = max((sum(block) // len(block)).bit_length() - 1, 0)
        bits += [_rice(first_difference, 2), _rice(energy, 3), *(_rice(value, energy + 1) for value in block)]
    stream = "".join([*bits, _rice(quit_, 2)])
    stream += "0" * (-len(stream) % 32)
    body = b"ajkg\2" + int(stream, 2).to_bytes(len(stream) // 8, "big")
    return sphere(body, len(samples), rate, "pcm,embedded-shorten-v2.00")
