"""Writing a data directory as lhotse's recordings and supervisions."""

import gzip
import json
from collections.abc import Iterable, Mapping
from pathlib import Path

from steps_py.errors import located
from steps_py.io.atomic import write_bytes
from steps_py.io.audio import Recording, open_audio
from steps_py.io.datadir import DataDir
from steps_py.io.outputs import staged_dir
from steps_py.sources.manifests import Item


def _known(item: Item) -> Item:
    return {name: value for name, value in item.items() if value is not None}


def _write(path: Path, items: Iterable[Item]) -> None:
    lines = [json.dumps(_known(item), ensure_ascii=False) + "\n" for item in items]
    write_bytes(path, gzip.compress("".join(lines).encode(), mtime=0))


def _recording(name: str, entry: str, audio: Recording) -> Item:
    channels = list(range(audio.channels))
    if entry.endswith("|"):
        source = {"type": "command", "channels": channels, "source": entry[:-1].strip()}
    else:
        source = {"type": "file", "channels": channels, "source": str(Path(entry).absolute())}
    return {
        "id": name,
        "sources": [source],
        "sampling_rate": audio.rate,
        "num_samples": len(audio),
        "duration": audio.duration,
        "channel_ids": channels,
    }


def write_manifests(data_dir: Path, out: Path, warps: Mapping[str, float] | None = None) -> None:
    """Write recordings.jsonl.gz and supervisions.jsonl.gz in `out`. `warps` has each utterance's, if any."""
    data = DataDir(data_dir)

    def optional(name: str) -> dict[str, str]:
        return data.table(name) if data.has(name) else {}

    sources = data.sources()
    text = data.transcripts() if data.has("text") else {}
    ages = {**optional("spk2age_group"), **(data.table("spk2age").numbers() if data.has("spk2age") else {})}
    sexes = optional("spk2sex") | optional("spk2gender")
    recordings = []
    supervisions = []
    for name, keys in sources.by_recording(data.utt2spk).items():
        with located(f"recording {name}"), open_audio(sources.wav[name]) as audio:
            recordings.append(_recording(name, sources.wav[name], audio))
            for key in keys:
                segment = sources.segments[key]
                speaker = data.utt2spk[key]
                piece = segment.cut(audio)
                custom = {"age": ages.get(speaker), "warp": warps[key] if warps else None}
                supervision = {
                    "id": key,
                    "recording_id": name,
                    "start": piece.start / audio.rate,
                    "duration": piece.duration,
                    "channel": max(segment.channel, 0),
                    "text": " ".join(text[key]) if text else None,
                    "speaker": speaker,
                    "gender": sexes.get(speaker),
                    "custom": _known(custom) or None,
                }
                supervisions.append(supervision)
    with staged_dir(out, "export-lhotse", "supervisions.jsonl.gz") as staging:
        _write(staging / "recordings.jsonl.gz", recordings)
        _write(staging / "supervisions.jsonl.gz", supervisions)
