"""A source that is read for aligning: its compressed audio is left to the job that needs the samples."""

import numpy as np
import pytest
import transcript_formats as formats
from helpers import wav, write

from steps_py import StepsError
from steps_py.io import audio
from steps_py.io.datadir import DataDir
from steps_py.sources.any_source import write_data_dir

TALK = [("MOT", 0.5, 1.5, "say one"), ("CHI", 3.0, 6.0, "six nine"), ("CHI", 9.0, 10.0, "too late")]
NOT_YET_DECODED = b"\0\0\0\x1cftypM4A " + bytes(4000)


@pytest.mark.parametrize("source", ["", "a.csv", "data"])
def test_ffmpeg_is_run_only_for_kaldi(tmp_path, monkeypatch, source):
    opened = []

    def refuse(*_):
        opened.append(1)
        raise StepsError("damaged")

    monkeypatch.setattr(audio.ffmpeg, "read", refuse)
    folder = tmp_path / "in"
    for name in ("timed", "plain"):
        write(folder / f"{name}.m4a", NOT_YET_DECODED)
    write(wav(folder / "sound.wav", np.zeros(8000), 8000).with_suffix(".txt"), "one")
    formats.subrip(folder / "timed.m4a", TALK)
    write(folder / "plain.txt", "one")
    write(folder / "a.csv", "audio,start,end\ntimed.m4a,1,2\ntimed.m4a,3,\nplain.m4a,,\n")
    write(folder / "data/wav.scp", f"a {folder}/timed.m4a\nb {folder}/sound.wav\n")
    write(folder / "data/segments", "a a 1 -1\nb b 0 -1\n")
    data = DataDir(write_data_dir(folder / source, tmp_path / "ours").path)
    assert not opened and any(segment.end == -1 for segment in data.sources().segments.values())
    skipped = write_data_dir(folder / source, tmp_path / "kaldi", keep_ids=False).skipped
    assert opened and any("damaged" in cause for cause in skipped.values())


def test_the_times_are_checked_when_the_audio_is_cut(tmp_path, caplog):
    formats.long_textgrid(wav(tmp_path / "in/talk.ogg", np.zeros(4 * 8000), 8000, format="OGG"), TALK)
    data = DataDir(write_data_dir(tmp_path / "in", tmp_path / "out").path)
    assert "past the end" not in caplog.text
    unreadable = {}
    seconds = dict(data.sources().process(data.utt2spk, 0, lambda _, cut: cut.duration, unreadable))
    assert seconds == {"MOT-talk-00000500": 1.0, "CHI-talk-00003000": 1.0}
    assert "starts at 9 s, after the end of the audio (4.00 s)" in unreadable["CHI-talk-00009000"]
    assert "runs past the end" in caplog.text and "talk.TextGrid: is not as long as its audio" in caplog.text
