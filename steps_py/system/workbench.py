"""The engine, job runner and step cache of one run, with the steps that training and recognition share."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Literal

from steps_py.engines import Engine
from steps_py.features.cmvn import compute_cmvn
from steps_py.features.loader import FeatureOptions
from steps_py.features.make import make_feats
from steps_py.io.atomic import copy_files
from steps_py.io.datadir import DataDir, write_speakers
from steps_py.io.text import read_table
from steps_py.jobs import Jobs
from steps_py.normalize.shifts import estimate_shifts
from steps_py.normalize.voices import measure_voices
from steps_py.system.store import Store, audio_digest, file_digest, front_end_key

_AUDIO_TABLES = ("wav.scp", "segments", "reco2channel", "utt2spk", "spk2utt")


class Workbench:
    """An engine, a way to run jobs, and a store for each step's output."""

    def __init__(self, store: Store, engine: Engine, jobs: Jobs) -> None:
        self.store = store
        self.engine = engine
        self.jobs = jobs
        self._audio: dict[tuple[Path, bool, bool], Path] = {}

    def audio(self, data_dir: Path, with_text: bool, alone: bool = False) -> Path:
        """Return a copy of a data directory with only its audio and speakers, and its text if asked.

        Every other step starts from such a copy, so none can see a test speaker's text, age or sex.
        With `alone`, each utterance is its own speaker.
        """
        request = (data_dir, with_text, alone)
        if request not in self._audio:
            self._audio[request] = self._copy_set(DataDir(data_dir), with_text, alone)
        return self._audio[request]

    def _copy_set(self, data: DataDir, with_text: bool, alone: bool) -> Path:
        sources = data.sources()
        tables = list(_AUDIO_TABLES)
        if with_text:
            data.transcripts()  # reports a missing transcript against the user's own file
            tables.append("text")

        def build(out: Path) -> None:
            copy_files(data.path, out, *tables)
            write_speakers(out, {key: key if alone else speaker for key, speaker in data.utt2spk.items()})

        key = {
            "tables": file_digest(*(data.path / table for table in tables)),
            "audio": audio_digest(sources.wav.values()),
            "alone": alone,
            "root": str(self.store.root),  # scp files hold absolute paths
        }
        return self.store.step("audio", "", key, build)

    def with_cache(self, options: FeatureOptions) -> FeatureOptions:
        """Return front-end options under which a costly front end runs once, whichever steps need it."""
        if options.extraction.feature_cache or not options.front_end().is_costly:
            return options
        folder = self.store.step("front-end", "", {}, lambda out: None)
        return options.with_extraction(feature_cache=str(folder))

    def features(self, audio: Path, options: FeatureOptions, maps: Sequence[Path] = ()) -> Path:
        """Return a data directory with features and CMVN. `maps` are tables such as spk2warp or utt2pitch."""
        cached = self.with_cache(options)

        def build(out: Path) -> None:
            copy_audio(audio, maps, out)
            make_feats(out, cached, self.jobs, warps_are_new=True)
            compute_cmvn(out)

        key = {"audio": audio, "front end": front_end_key(options), "maps": list(maps)}
        return self.store.step("feats", "features", key, build)

    def table_after(
        self,
        audio: Path,
        maps: Sequence[Path],
        kind: str,
        label: str,
        key: Mapping[str, object],
        estimate: Callable[[Path, Path], object],
    ) -> Path:
        """Run an estimate that builds on earlier ones, and return its directory.

        `estimate(data_dir, out)` gets a data directory with the audio and the tables in `maps`.
        """

        def build(out: Path) -> None:
            copy_audio(audio, maps, out / "data")
            estimate(out / "data", out)

        return self.store.step(kind, label, {**key, "audio": audio, "maps": list(maps)}, build)

    def shifts(self, audio: Path, options: FeatureOptions, maps: Sequence[Path]) -> Path:
        """Return spk2shift: each speaker's spectral shift, as it is left after the tables in `maps`."""

        def estimate(data: Path, out: Path) -> None:
            estimate_shifts(data, options, out, self.jobs)

        key = {"front end": front_end_key(options)}
        return self.table_after(audio, maps, "shifts", "spectral shifts", key, estimate) / "spk2shift"

    def voices(self, audio: Path, channel: int, f3: bool) -> Path:
        """Return a directory with utt2f0 and spk2f0, and with `f3` also spk2f3."""
        key = {"audio": audio, "f3": f3, "channel": channel}
        label = "F0 and F3" if f3 else "F0"
        return self.store.step(
            "voices", label, key, lambda out: measure_voices(audio, out, self.jobs, channel, f3)
        )

    def mean_voice(self, audio: Path, channel: int, measure: Literal["f0", "f3"]) -> float:
        """Return the mean over speakers of F0 or F3, in Hz."""
        return read_table(self.voices(audio, channel, f3=measure == "f3") / "voice").number(measure)


def copy_audio(audio: Path, maps: Sequence[Path], out: Path) -> None:
    """Make `out` a data directory with the tables of `audio`, and `maps` beside them."""
    copy_files(audio, out, *_AUDIO_TABLES, "text")
    for path in maps:
        copy_files(path.parent, out, path.name)
