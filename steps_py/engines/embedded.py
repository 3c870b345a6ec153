"""The engine that needs only pip."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from steps_py.acoustic.fst import Fst
from steps_py.acoustic.graph import decoding_graph
from steps_py.acoustic.lang import Dictionary, Lang, LangOptions, write_lang
from steps_py.acoustic.model import Model
from steps_py.acoustic.scorer import Scorer
from steps_py.acoustic.search import BestPath, SearchGraph
from steps_py.acoustic.tree import Tree
from steps_py.engines.base import Decoder, Engine, Stage
from steps_py.engines.options import TrainOptions
from steps_py.engines.trainer import Trainer
from steps_py.errors import located
from steps_py.features.pipeline import PipelineOptions
from steps_py.io.atomic import copy_files, scratch_dir
from steps_py.io.text import write_lines


class EmbeddedDecoder(Decoder):
    @cached_property
    def _graph(self) -> SearchGraph:
        fst = Fst.load(self.graph_dir / "HCLG.fst")
        with located(self.graph_dir):
            return SearchGraph(fst, self.model.transitions, self.insertion_penalty)

    def decode(
        self,
        features: Sequence[np.ndarray],
        scorers: Sequence[Scorer],
        scales: Sequence[float],
        beam: float,
        max_active: int,
    ) -> list[BestPath | None]:
        return [
            self._graph.decode(scorer.likelihoods(matrix), scale, beam, max_active)
            for matrix, scorer, scale in zip(features, scorers, scales, strict=True)
        ]


class EmbeddedEngine(Engine):
    name = "embedded"

    def decoder(self, model_path: Path, graph_dir: Path, insertion_penalty: float) -> Decoder:
        return EmbeddedDecoder(model_path, graph_dir, insertion_penalty)

    def _prepare_lang(self, dictionary: Dictionary, options: LangOptions, staging: Path, logs: Path) -> None:
        write_lang(dictionary, options, staging)

    def _train(self, stage: Stage, options: TrainOptions, pipeline: PipelineOptions) -> None:
        with scratch_dir(stage.staging.parent) as scratch:
            Trainer(stage, scratch).train(options, pipeline)

    def _align(self, stage: Stage) -> None:
        assert stage.source
        with scratch_dir(stage.staging.parent) as scratch:
            Trainer(stage, scratch).align(stage.source)

    def _make_graph(self, lang: Path, grammar: Fst, model_dir: Path, staging: Path, logs: Path) -> None:
        model = Model.load(model_dir / "final.mdl")
        decoding_graph(Lang(lang), grammar, Tree.load(model_dir / "tree"), model.transitions).save(
            staging / "HCLG.fst"
        )
        tables = [f"phones/{path.name}" for path in (lang / "phones").iterdir()]
        copy_files(lang, staging, "words.txt", "phones.txt", *tables)
        write_lines(staging / "num_pdfs", [model.gmm.num_pdfs])
