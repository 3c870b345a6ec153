"""A video's sound is where a player has it, whatever the container."""

import shlex
import shutil
import subprocess

import numpy as np
import pytest
from helpers import wav, write

from steps_py import StepsError, read_audio
from steps_py.io.audio_formats import ffmpeg
from steps_py.sources.any_source import read_source

pytestmark = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")

RATE = 48000
PICTURE = "-f lavfi -i color=s=32x32:r=25:d=5"
GAP = "-af asetpts='PTS+gte(T\\,1)/TB'"
MPEG = "-c:v mpeg2video -c:a mp2"


def make(path, flags, beeps=(0.5, 1.5)):
    """`flags` has SOUND for an input of 2 s, which beeps at those times."""
    samples = np.zeros(2 * RATE)
    for start in beeps:
        samples[round(start * RATE) :][: RATE // 10] = np.sin(0.1 * np.arange(RATE // 10)) / 2
    sound = wav(path.parent / ".sound.wav", samples, RATE)
    words = shlex.split(flags.replace("SOUND", f"-i '{sound}'"))
    subprocess.run(["ffmpeg", "-nostdin", "-y", "-v", "error", *words, path], check=True)
    return path


def beeps_in(path):
    samples, rate = read_audio(path, 0)
    loud = np.flatnonzero(np.abs(samples) > 5000)
    return list(loud[np.diff(loud, prepend=-rate) > rate // 4] / rate)


@pytest.mark.parametrize(
    ("name", "flags", "expected"),
    [
        ("late.mp4", "-itsoffset 2 SOUND -c:v mpeg4 -c:a aac", [2.5, 3.5]),
        ("late.mkv", "-itsoffset 2 SOUND -c:v mpeg4 -c:a flac", [2.5, 3.5]),
        ("late.MTS", "-itsoffset 2 SOUND -c:v mpeg2video -c:a ac3 -output_ts_offset 1000", [2.5, 3.5]),
        ("late.mpg", f"-itsoffset 1 SOUND {MPEG}", [1.5, 2.5]),
        ("edited.mov", "-itsoffset -1 SOUND -c:v mpeg4 -c:a aac", [0.5]),
        ("gap.mkv", f"SOUND {GAP} -c:v mpeg4 -c:a pcm_s16le", [0.5, 2.5]),
        ("gap.ts", f"SOUND -af asetpts='PTS+12*gte(T\\,1)/TB' {MPEG} -pes_payload_size 0", [0.5, 13.5]),
        ("plain.avi", "SOUND -c:v mpeg4 -c:a pcm_s16le", [0.5, 1.5]),
    ],
)
def test_times_are_on_the_players_clock(tmp_path, name, flags, expected, caplog):
    assert beeps_in(make(tmp_path / name, f"{PICTURE} {flags}")) == pytest.approx(expected, abs=0.012)
    assert not caplog.text


def test_sound_alone_is_timed_by_its_samples(tmp_path):
    path = make(tmp_path / "a.mka", f"-itsoffset 2 SOUND {GAP} -c:a pcm_s16le")
    assert beeps_in(path) == pytest.approx([0.5, 1.5], abs=0.001)


def test_streams_that_were_joined_or_cut_short(tmp_path, caplog):
    brief = PICTURE.replace("d=5", "d=2")
    mono = make(tmp_path / "a.ts", f"{brief} SOUND {MPEG}").read_bytes()
    stereo = make(tmp_path / "b.ts", f"{brief} SOUND {MPEG} -ac 2").read_bytes()
    assert beeps_in(write(tmp_path / "c", mono + stereo)) == pytest.approx([0.5, 1.5, 2.5, 3.5], abs=0.1)
    no_key_frame = write(tmp_path / "d", mono.replace(b"\0\0\1\xb3", b"\0\0\1\xb2")[100:])
    assert beeps_in(no_key_frame) == pytest.approx([0.5, 1.5], abs=0.02)
    whole = make(tmp_path / "a.mkv", f"{brief} SOUND -c:v mpeg4 -c:a pcm_s16le").read_bytes()
    caplog.clear()
    assert beeps_in(write(tmp_path / "cut", whole[: len(whole) // 2])) == pytest.approx([0.5], abs=0.01)
    assert "cut: may be damaged or cut short" in caplog.text


def test_a_folder_of_videos_and_source_code(tmp_path):
    video = make(tmp_path / "00001.MTS", f"{PICTURE} SOUND -c:v mpeg2video -c:a ac3").read_bytes()
    for name in ("b.ts", "c.bin", "d.m2ts"):
        write(tmp_path / name, video)
    wav(tmp_path / "d.wav", np.zeros(800), 8000)
    for name in ("app.ts", "module.mts"):
        write(tmp_path / name, "Go();" * 1000)
    write(tmp_path / "list.m3u8", "#EXTM3U\n#EXT-X-TARGETDURATION:5\n#EXTINF:5,\nb.ts\n#EXT-X-ENDLIST\n#\1")
    source = read_source(tmp_path)
    assert [found.key for found in source.utterances] == ["00001", "b", "c", "d"]
    assert source.skipped.keys() == {"app.ts", "module.mts", "list.m3u8", "d.m2ts"}
    with pytest.raises(StepsError, match="no audio format"):
        read_audio(tmp_path / "list.m3u8")
    subtitles = write(tmp_path / "00001.srt", "1\n00:00:00,500 --> 00:00:01,000\none\n")
    assert [found.audio.name for found in read_source(subtitles).utterances] == ["00001.MTS"]


def test_failures_say_why(tmp_path, monkeypatch):
    path = make(tmp_path / "a.avi", f"{PICTURE} -c:v mpeg4")
    with pytest.raises(StepsError, match=r"a\.avi: is an AVI file; it has no sound track"):
        read_audio(path)
    monkeypatch.setattr(ffmpeg, "_command", lambda *_: ["sh", "-c", "kill -9 $$"])
    with pytest.raises(StepsError, match="stopped by signal 9"):
        read_audio(path)
