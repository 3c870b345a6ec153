"""Running a task on every speaker of a data directory, as jobs, without repeating finished work."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import NamedTuple

from steps_py.io.audio import Recording, open_audio
from steps_py.io.datadir import DataDir
from steps_py.jobs import FORKS, Jobs, available_cores
from steps_py.transcribe.audio.survey import UtteranceAudio
from steps_py.transcribe.models import Models
from steps_py.transcribe.results import Results, SpeakerResults
from steps_py.transcribe.run import batches
from steps_py.transcribe.run.finished import FOLDER, FinishedSpeakers, file_names
from steps_py.transcribe.run.progress import Advance, showing_progress
from steps_py.transcribe.speakers import Batch, Task, gathered, work_on
from steps_py.transcribe.transcriber import Transcriber
from steps_py.transcribe.workers import Workers

log = logging.getLogger(__name__)

# Of audio in one job. Shorter ones end more evenly; a task whose set-up is shared wants them longer.
_BATCH_SECONDS = 30
_SHARED_BATCH_SECONDS = 600


def utterances_of(data: DataDir) -> list[UtteranceAudio]:
    """Return the utterances of a data directory, sorted. Only their audio's place and speaker are read."""
    segments = data.sources().segments
    return [UtteranceAudio(key, data.utt2spk[key], segments[key]) for key in sorted(data.utt2spk)]


class _Job(NamedTuple):
    batch: Batch
    wav: Mapping[str, str]  # the values of wav.scp
    file_names: Mapping[str, str | None]  # under which each speaker's results are kept
    share: float  # of the run's audio

    def open_recording(self, recording: str) -> AbstractContextManager[Recording]:
        return open_audio(self.wav[recording])


def _work(
    models: Models, task: Task, jobs: Sequence[_Job], finished: FinishedSpeakers | None, workers: Workers
) -> list[SpeakerResults]:
    found = []
    for job in jobs:
        share = workers.for_share(job.share)
        for results in work_on(models, task, job.batch, job.open_recording, share):
            if finished:
                finished.save(job.file_names[results.speaker], results)
            found.append(results)
    return found


class FolderRun:
    """One task on one data directory. With `out`, each speaker's results are kept there as they finish."""

    def __init__(
        self, transcriber: Transcriber, task: Task, data: DataDir, jobs: Jobs, out: Path | None = None
    ) -> None:
        self._transcriber = transcriber
        self._task = task
        self._data = data
        self._wav = data.sources().wav
        self._jobs = jobs
        self._finished = FinishedSpeakers(out.absolute() / FOLDER) if out else None
        self._file_names: dict[str, str] = {}

    def results(self, batch: Batch | None = None) -> Results:
        """Return every utterance's result. `batch` has the utterances with their texts, if any are needed."""
        speakers = (batch or Batch(utterances_of(self._data), {})).by_speaker()
        done = self._done_before(speakers)
        if done:
            log.info("%d of %d speakers are unchanged since an earlier run", len(done), len(speakers))
        with showing_progress() as advance:
            new = self._run({name: speakers[name] for name in speakers if name not in done}, advance)
        return gathered([*done.values(), *new], self._transcriber.models)

    def forget_others(self) -> None:
        """Delete what earlier runs have kept of speakers, texts or options that are not this run's."""
        if self._finished:
            self._finished.keep_only(set(self._file_names.values()))

    def _done_before(self, speakers: Mapping[str, Batch]) -> dict[str, SpeakerResults]:
        if not self._finished:
            return {}
        settings = self._transcriber.identity(), self._task
        self._file_names = file_names(speakers, self._wav, settings)
        loaded = {name: self._finished.load(file) for name, file in self._file_names.items()}
        return {name: results for name, results in loaded.items() if results}

    def _run(self, speakers: Mapping[str, Batch], advance: Advance) -> list[SpeakerResults]:
        utterances = Batch.joined(speakers.values()).utterances
        seconds = batches.rough_seconds(utterances, self._wav)
        groups = batches.sharing_recordings(utterances, seconds)

        def job_of(group: batches.Group) -> _Job:
            batch = Batch.joined(speakers[name] for name in group.speakers)
            wav = {found.segment.recording: self._wav[found.segment.recording] for found in batch.utterances}
            names = {name: self._file_names.get(name) for name in group.speakers}
            return _Job(batch, wav, names, group.seconds / seconds.total())

        is_cluster = bool(self._jobs.launcher())
        cores = self._jobs.nj if is_cluster else min(self._jobs.nj, available_cores())
        # Threads share one copy of the models and of the audio, but only processes run Python side by side.
        long = 0 if is_cluster else batches.count_too_long(groups, cores)
        is_shared = self._task.shares_set_up
        even_seconds = sum(group.seconds for group in groups[long:]) / (cores if is_shared else 4 * cores)
        short = batches.packed(
            groups[long:], min(even_seconds, _SHARED_BATCH_SECONDS if is_shared else _BATCH_SECONDS)
        )
        here, apart = (groups[:long], short) if cores > 1 or is_cluster else (short, [])
        models = self._transcriber.models
        found = _work(models, self._task, list(map(job_of, here)), self._finished, Workers(cores, advance))
        if not apart:
            return found
        if not is_cluster and FORKS:
            models.warm_up()
        # A scheduler's job is slow to start, so each takes its whole share.
        count = min(cores, len(apart)) if is_cluster else len(apart)
        shares = [list(map(job_of, apart[first::count])) for first in range(count)]
        done = self._jobs.run(
            models.folder / "log/speakers",
            _work,
            [(models, self._task, share, self._finished, Workers()) for share in shares],
            on_done=lambda index: advance(sum(job.share for job in shares[index])),
        )
        return found + [results for part in done for results in part]
