"""The embedded engine's training schedule: Viterbi training, with the heavy work in jobs."""

import logging
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from steps_py.acoustic.graph.lang import Lang
from steps_py.acoustic.model import fmllr
from steps_py.acoustic.model.acoustic_model import Model, unadapted_model_path
from steps_py.acoustic.model.gmm import Gmm, moments
from steps_py.acoustic.model.kaldi_tokens import Writer
from steps_py.acoustic.model.topology import load_topology
from steps_py.acoustic.model.transitions import Transitions
from steps_py.acoustic.model.tree import Tree
from steps_py.engines.embedded.training_jobs import TrainingJob
from steps_py.engines.embedded.tree_growing import grow_tree, pool_events
from steps_py.engines.options import TrainOptions
from steps_py.engines.training import Stage, Training
from steps_py.errors import StepsError
from steps_py.features.pipeline import Pipeline, PipelineOptions
from steps_py.io.atomic import copy_files, scratch_dir, write_bytes
from steps_py.io.datadir import DataDir
from steps_py.io.text import write_lines
from steps_py.jobs import total_of

log = logging.getLogger(__name__)

# (iterations, last one that adds Gaussians, those that realign)
MONO_SCHEDULE = (24, 19, (1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 18, 21))
TIED_SCHEDULE = (18, 13, (4, 9, 14))
_TRANSFORM_ITERATIONS = (1, 2, 5, 8)


class Trainer:
    """Runs one stage's iterations. The data waits in `scratch`, cut into a part for each job."""

    def __init__(self, stage: Stage, scratch: Path) -> None:
        self.stage = stage
        self.splits = DataDir(stage.data).split(stage.jobs.nj)
        self.parts = [
            TrainingJob(scratch / str(job), stage.data, stage.lang, stage.text, stage.aligning)
            for job in range(1, len(self.splits) + 1)
        ]

    def _run(self, job: Callable[..., Any], *arguments: Any, tag: object = "") -> list[Any]:
        name = f"{job.__name__}.{tag}".rstrip(".")
        return self.stage.jobs.run(self.stage.logs / name, job, [(part, *arguments) for part in self.parts])

    def _run_on_data(self, job: Callable[..., Any], *arguments: Any) -> Any:
        tasks = [(part, keys, *arguments) for part, keys in zip(self.parts, self.splits, strict=True)]
        return total_of(self.stage.jobs.run(self.stage.logs / job.__name__, job, tasks))

    def align(self, model_dir: Path) -> None:
        """Align with a finished model; after SAT, with each speaker's transform estimated on the way."""
        model = Model.load(unadapted_model_path(model_dir))
        self._run_on_data(TrainingJob.store, Pipeline.load(model_dir), None)
        self._run(TrainingJob.compile, Tree.load(model_dir / "tree"), model.transitions, None, False)
        if unadapted_model_path(model_dir).name == "final.alimdl":
            self._run(TrainingJob.accumulate, model, True)
            model = Model.load(model_dir / "final.mdl")
            for iteration in range(2):
                self._run(TrainingJob.adapt, model, tag=iteration)
        self._finish(model)

    def train(self, options: TrainOptions, pipeline_options: PipelineOptions) -> None:
        """Train one model: from a flat start, or from the alignments in the stage's source."""
        source = self.stage.source
        staging = self.stage.staging
        pipeline = Pipeline(pipeline_options)
        topology = load_topology(self.stage.lang / "topo")
        if source is None:
            mean, variance = moments(self._run_on_data(TrainingJob.store, pipeline, None))
            tree = Tree.monophone(Lang(self.stage.lang).int_rows("phones/sets.int"), topology)
            transitions = Transitions.for_tree(topology, tree)
            old = None
            gmm = Gmm.single(*(np.tile(row, (transitions.pdf.max() + 1, 1)) for row in (mean, variance)))
        else:
            previous = Model.load(source / "final.mdl")
            pipeline = self._tied_pipeline(options, pipeline, source, previous)
            old = previous.transitions
            self._run_on_data(TrainingJob.store, pipeline, source)
            if options.model == "sat":
                self._run(TrainingJob.adapt, previous)
            tree, gmm = self._grow(old, options.leaves)
            transitions = Transitions.for_tree(topology, tree)
        self._run(TrainingJob.compile, tree, transitions, old, source is None)
        model, pipeline = self._iterate(Model(transitions, gmm), pipeline, options)
        self._finish(model)
        if options.model == "sat":
            stats = total_of(result[0] for result in self._run(TrainingJob.accumulate, model, False, True))
            replace(model, gmm=model.gmm.reestimated(stats, prune=False)).save(staging / "final.alimdl")
        pipeline.save(staging)
        tree.save(staging / "tree")
        copy_files(self.stage.lang, staging, "phones.txt")
        model.save(staging / "final.mdl")

    def _tied_pipeline(
        self, options: TrainOptions, pipeline: Pipeline, source: Path, previous: Model
    ) -> Pipeline:
        if options.model != "lda":
            return Pipeline.load(source) if options.model == "sat" else pipeline
        stats = self._run_on_data(TrainingJob.lda_stats, pipeline, source, previous.transitions)
        if stats is None or options.lda_dim > len(stats.scatter):
            raise StepsError(f"LDA needs aligned utterances, and at least --lda-dim={options.lda_dim} inputs")
        return replace(pipeline, matrix=stats.lda(options.lda_dim))

    def _grow(self, old: Transitions, leaves: int) -> tuple[Tree, Gmm]:
        results = [result for result in self._run(TrainingJob.tree_stats, old) if len(result[0])]
        if not results:
            raise StepsError(f"{self.stage.source}: has no alignment for any utterance of {self.stage.data}")
        events, stats = pool_events(*map(np.vstack, zip(*results, strict=True)))
        tree, by_pdf = grow_tree(events, stats, Lang(self.stage.lang), leaves)
        total = by_pdf.sum(axis=0)
        # One frame of the global distribution gives a phone that never occurs a model.
        return tree, Gmm.single(*moments(by_pdf + total / total[0], 0.01 * moments(total)[1]))

    def _iterate(self, model: Model, pipeline: Pipeline, options: TrainOptions) -> tuple[Model, Pipeline]:
        iterations, last_growth, realigning = MONO_SCHEDULE if options.model == "mono" else TIED_SCHEDULE
        rng = np.random.default_rng(options.seed)
        first_size = model.gmm.num_pdfs
        progress = []
        for iteration in tqdm(range(iterations), desc=options.model, leave=False, disable=None):
            if iteration in _TRANSFORM_ITERATIONS and options.model == "sat":
                self._run(TrainingJob.adapt, model, tag=iteration)
            if iteration in _TRANSFORM_ITERATIONS and options.model == "lda":
                scatter, count = map(
                    total_of, zip(*self._run(TrainingJob.mllt_stats, model, tag=iteration), strict=True)
                )
                rotation = fmllr.estimate_mllt(scatter, count)
                self._run(TrainingJob.rotate, rotation, tag=iteration)
                model = replace(model, gmm=replace(model.gmm, means=model.gmm.means @ rotation.T))
                pipeline = replace(pipeline, matrix=rotation @ pipeline.matrix)
            results = self._run(TrainingJob.accumulate, model, iteration in realigning, tag=iteration)
            stats, counts, likelihood = map(total_of, zip(*results, strict=True))
            if not counts.any():
                raise StepsError(
                    f"{self.stage.data}: no utterance has as many frames as its transcript has states"
                )
            occupancy = model.gmm.by_pdf(stats[:, 0])
            model.transitions.update(counts)
            gmm = model.gmm.reestimated(stats, 10 if iteration else 3)
            if 0 < iteration <= last_growth:
                size = first_size + (options.gaussians - first_size) * iteration // last_growth
                gmm = gmm.mixed_up(occupancy, size, options.mixture_power, rng)
            model = replace(model, gmm=gmm)
            progress.append(
                f"{iteration}: {likelihood / counts.sum():.3f} a frame, {len(gmm.weights)} Gaussians"
            )
        write_lines(self.stage.logs / "train.log", progress)
        writer = Writer()
        writer.put(occupancy)
        write_bytes(self.stage.staging / "final.occs", bytes(writer.content))
        return model, pipeline

    def _finish(self, model: Model) -> None:
        self._run(TrainingJob.write_alignments, model, self.stage.staging)
        write_lines(self.stage.staging / "num_jobs", [len(self.parts)])


class EmbeddedTraining(Training):
    """Trains and aligns with only NumPy and Numba."""

    def _train(self, stage: Stage, options: TrainOptions, pipeline: PipelineOptions) -> None:
        with scratch_dir(stage.staging.parent) as scratch:
            Trainer(stage, scratch).train(options, pipeline)

    def _align(self, stage: Stage) -> None:
        assert stage.source
        with scratch_dir(stage.staging.parent) as scratch:
            Trainer(stage, scratch).align(stage.source)
