"""NIST SPHERE: a text header, then PCM, mu-law or A-law samples, plain or packed with shorten."""

import io
from typing import IO

from steps_py.errors import StepsError
from steps_py.io.audio_formats import sndfile
from steps_py.io.audio_formats.lengths import true_size
from steps_py.io.audio_formats.spliced import Spliced, read_at
from steps_py.io.recording import Recording, spooled, uncompressed

_LAWS = {"ulaw": "ULAW", "mu-law": "ULAW", "mulaw": "ULAW", "alaw": "ALAW", "a-law": "ALAW"}
_PCM_TYPES = {1: "PCM_S8", 2: "PCM_16", 3: "PCM_24", 4: "PCM_32"}
_LITTLE_ENDIAN = ("01", "012", "0123")
_BIG_ENDIAN = ("10", "210", "3210")


def _read_unpacked(stream: IO[bytes], offset: int, fields: dict[str, str]) -> Recording:
    """Return the samples that follow the header. From a pipe, that header has no count of them."""
    coding = fields.get("sample_coding", "pcm").lower().rstrip(",")
    order = fields.get("sample_byte_format", "")
    if coding not in ("pcm", *_LAWS) or order.startswith("shortpack"):
        name = order if coding == "pcm" else coding
        raise StepsError(f"SPHERE audio coded as '{name}' is not read; unpack it with NIST's w_decode")
    width = 1 if coding in _LAWS else int(fields["sample_n_bytes"])
    if width > 1 and order not in _LITTLE_ENDIAN + _BIG_ENDIAN:
        raise StepsError(f"the SPHERE header gives no byte order that we know ('{order}')")
    rate = round(float(fields["sample_rate"]))
    channels = int(fields.get("channel_count", 1))
    stated = width * channels * int(fields.get("sample_count", 0))
    size = true_size(stated, max(stream.seek(0, io.SEEK_END) - offset, 0))
    if width == 2:
        return uncompressed(stream, offset, size, rate, channels, ">i2" if order in _BIG_ENDIAN else "<i2")
    return sndfile.read(
        Spliced(stream, [range(offset, offset + size)]).buffered(),
        format="RAW",
        subtype=_LAWS.get(coding) or _PCM_TYPES[width],
        endian="BIG" if order in _BIG_ENDIAN else "LITTLE",
        samplerate=rate,
        channels=channels,
    )


def _shortened(stream: IO[bytes], offset: int, fields: dict[str, str]) -> Recording:
    from steps_py.io.audio_formats.shorten import Decoder

    decoder = Decoder(read_at(stream, offset, -1))
    if decoder.channels != int(fields.get("channel_count", 1)):
        raise StepsError("the SPHERE header and its shorten data differ on the number of channels")
    recording = spooled(decoder.blocks(), round(float(fields["sample_rate"])), decoder.channels)
    stated = int(fields.get("sample_count", 0)) or len(recording)
    if len(recording) < stated:
        raise StepsError(f"truncated: {len(recording)} of {stated} samples are there")
    return Recording(recording.rate, recording.channels, stated, recording.read)


def read(stream: IO[bytes], start: int) -> Recording:
    """Return the recording in the SPHERE file that begins at byte `start`."""
    try:
        header_size = int(read_at(stream, start, 16)[8:])
        header = read_at(stream, start, header_size)
        if len(header) < header_size:
            raise StepsError("truncated: the SPHERE header ends before the audio starts")
        rows = [line.split(None, 2) for line in header.decode("latin-1").partition("end_head")[0].split("\n")]
        fields = {row[0]: row[2].strip() for row in rows if len(row) == 3}
        offset = start + header_size
        if "shorten" in fields.get("sample_coding", "").lower():
            return _shortened(stream, offset, fields)
        return _read_unpacked(stream, offset, fields)
    except (ValueError, KeyError, OverflowError) as error:
        raise StepsError(f"damaged SPHERE header: a field is missing or wrong ({error})") from None
