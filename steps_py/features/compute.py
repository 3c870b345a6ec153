"""compute-feats: a wav table in, a feature table out."""

import io
import logging
import os
import re
import struct
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from steps_py.errors import StepsError, located
from steps_py.features.extractor import Extractor
from steps_py.features.loader import FeatureOptions
from steps_py.frontend.spectral.front_end import FrontEnd
from steps_py.io import ark
from steps_py.io.audio import STREAMED_SIZES, Recording, open_audio, parse_audio
from steps_py.io.outputs import make_way, require_apart, require_no_recording
from steps_py.io.streams import files_named_by, open_input, open_output, parse_specifier

log = logging.getLogger(__name__)

# How each kind of output begins.
_MATRIX = rb"\0B|\s*\["
_ARCHIVE = rb"\S+ (\0B|\s*\[)"
_INDEX = rb"\S+ .+:\d+\r?\n"
_DURATIONS = rb"\S+ [\d.e+-]+\r?\n"


def _from_archive(name: str, channel: int) -> Iterator[tuple[str, Recording]]:
    with open_input(name) as stream:
        while key := ark.read_key(stream):
            with located(f"{name}: utterance {key}"):
                header = stream.read(8)
                if header[:4] != b"RIFF":
                    raise StepsError("no WAV data follows the id; for a wav.scp, write scp: instead of ark:")
                size = int.from_bytes(header[4:], "little")
                content = header + stream.read(-1 if size in STREAMED_SIZES else size)
                audio = parse_audio(io.BytesIO(content)).pick_channel(channel, key)
            yield key, audio


def _from_script(name: str, channel: int, permissive: bool) -> Iterator[tuple[str, Recording]]:
    table = ark.read_specified_table(f"scp:{name}")
    for key, source in table.items():
        with ExitStack() as stack:
            try:
                with located(table.where(key)):
                    audio = stack.enter_context(open_audio(source)).pick_channel(channel, key)
                    if permissive:
                        audio[max(len(audio) - 1, 0) :]  # a compressed file shows truncation only at its end
            except StepsError as error:
                if not permissive:
                    raise
                log.warning("skipping %s", error)
                continue
            yield key, audio


def read_waves(rspecifier: str, channel: int) -> Iterator[tuple[str, Recording]]:
    """Yield the id and audio of each entry of a wav table, given as `scp:` or `ark:`."""
    flags, name = parse_specifier(rspecifier)
    return _from_archive(name, channel) if "ark" in flags else _from_script(name, channel, "p" in flags)


def _htk_encoder(extractor: Extractor) -> Callable[[np.ndarray], bytes]:
    config = extractor.front_end.config
    kind = {"mfcc": 6, "fbank": 7}.get(config.feature_type, 9)
    if isinstance(extractor.front_end, FrontEnd):
        kind |= 0o100 if config.use_energy else 0o20000

    def encode(matrix: np.ndarray) -> bytes:
        header = struct.pack(
            ">iihH", len(matrix), round(extractor.front_end.frame_shift * 1e7), 4 * matrix.shape[1], kind
        )
        return b"\0B" + header + matrix.astype(">f4").tobytes()

    return encode


def _clear_the_way(rspecifier: str, wspecifier: str, extractor: Extractor) -> None:
    """Refuse outputs that are inputs or recordings. Move aside any other file but an earlier output."""
    settings = extractor.options
    flags, names = parse_specifier(wspecifier)
    if "ark" not in flags:
        listed = ark.read_specified_table(names).values() if os.path.isfile(names) else ()
        outputs = dict.fromkeys(listed, _MATRIX)
    elif "scp" in flags:
        outputs = dict(zip(names.split(",", 1), (_ARCHIVE, _INDEX), strict=False))
    else:
        outputs = {names: _ARCHIVE}
    if settings.write_utt2dur:
        outputs[parse_specifier(settings.write_utt2dur)[1]] = _DURATIONS
    present = {Path(name): start for name, start in outputs.items() if os.path.isfile(name)}
    tables = (rspecifier, settings.vtln_map, settings.utt2spk)
    inputs = [
        settings.whitening,
        settings.projection,
        *(table.partition(":")[2] or table for table in tables),
    ]
    require_apart(present, [path for name in inputs for path in files_named_by(name)])
    for path in present:
        require_no_recording(path)
    for path, start in present.items():
        with open(path, "rb") as stream:
            is_earlier_output = re.match(start, stream.read(4096))
        if not is_earlier_output and not str(path).startswith("/dev/"):
            make_way(path)


def compute_feats(options: FeatureOptions, rspecifier: str, wspecifier: str) -> int:
    """Write the features of a wav table. Returns the number of utterances written."""
    extractor = Extractor(options)
    settings = extractor.options
    _clear_the_way(rspecifier, wspecifier, extractor)
    if extractor.needs_f3_pass:
        if parse_specifier(rspecifier)[1] == "-":
            raise StepsError("a warp per speaker from F3 reads the audio twice; give a file, or --f3-online")
        extractor.measure_f3(read_waves(rspecifier, settings.channel))
    encode = _htk_encoder(extractor) if settings.output_format == "htk" else None
    durations: dict[str, float] = {}
    with ExitStack() as stack:
        if settings.write_utt2dur:
            duration_file = stack.enter_context(open_output(parse_specifier(settings.write_utt2dur)[1]))
        write = stack.enter_context(ark.matrix_writer(wspecifier, encode))
        for key, audio in read_waves(rspecifier, settings.channel):
            if key in durations:
                raise StepsError(f"{rspecifier}: duplicate id '{key}'")
            if (features := extractor(key, audio)) is not None:
                if extractor.grid:
                    for warp, matrix in zip(extractor.grid, features, strict=True):
                        write(f"{key}-warp{warp:g}", matrix)
                else:
                    write(key, features)
                durations[key] = audio.duration
        if not durations:
            raise StepsError(f"{rspecifier}: no utterance gave any features")
        if settings.write_utt2dur:
            duration_file.write("".join(f"{key} {value:g}\n" for key, value in durations.items()).encode())
    return len(durations)
