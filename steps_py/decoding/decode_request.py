"""What a decode is asked to do, and the scorer that this gives each utterance."""

from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import cast

import numpy as np

from steps_py.acoustic.model.scorer import Scorer
from steps_py.decoding.missing_data import ImputingScorer, filter_directions
from steps_py.decoding.options import AdaptOptions, ScoringOptions
from steps_py.decoding.recognizer import Recognizer, RecognizerSetup
from steps_py.errors import StepsError
from steps_py.features.loader import FeatureOptions
from steps_py.frontend.spectral.banks import missing_filters
from steps_py.frontend.spectral.front_end import FrontEnd
from steps_py.io.conf import read_conf
from steps_py.io.datadir import DataDir


@dataclass(frozen=True)
class DecodeRequest:
    """A model and graph, a data directory with features, and how to score and adapt."""

    setup: RecognizerSetup
    data: Path
    scoring: ScoringOptions = field(default_factory=ScoringOptions)
    adaptation: AdaptOptions = field(default_factory=AdaptOptions)
    lengths: Path | None = None  # utt2ceps, for adaptive truncation
    delta_data: Path | None = None  # other features to take the deltas from
    first_pass: Path | None = None  # an earlier decode whose alignments start fMLLR from best paths
    transforms: Path | None = None  # an earlier decode whose trans.* are applied


class UtteranceScorers:
    """Called with an utterance, returns its scorer: with its length, and its missing filters."""

    def __init__(self, task: DecodeRequest, recognizer: Recognizer, data: DataDir) -> None:
        options = task.scoring
        self._recognizer = recognizer
        self._options = options
        self._lengths = data.utterance_table(str(task.lengths.absolute())).numbers() if task.lengths else {}
        self._build = lru_cache(maxsize=16)(self._make)
        conf = task.data / "conf/mfcc.conf"
        made_with = read_conf(conf) if conf.exists() else {}
        if options.truncate or options.drop_energy or task.lengths or options.imputation != "none":
            recognizer.require_cepstra(
                "missing-data decoding" if options.imputation != "none" else "truncation"
            )
            if made_with.get("htk-compat", "false") != "false":
                raise StepsError(f"{conf}: truncation and imputation expect C0 first, so not --htk-compat")
        if options.truncate > recognizer.cepstra:
            raise StepsError(
                f"--truncate={options.truncate}, but the model has only {recognizer.cepstra} cepstra"
            )
        self._exponents = np.ones((recognizer.streams, recognizer.cepstra))
        if options.drop_energy:
            self._exponents[0, 0] = 0
        if made_with.get("feature-type") == "prospect":
            residual = FeatureOptions.parse(made_with).config.prospect_ceps
            self._exponents[:, residual:] *= options.stream_exponent
        if options.imputation != "none":
            self._prepare_imputation(FeatureOptions.parse(made_with), data)

    def _prepare_imputation(self, features: FeatureOptions, data: DataDir) -> None:
        features.require_cepstra("missing-data decoding")
        front_end = cast(FrontEnd, features.front_end())
        if front_end.config.vtln_gap != "missing":
            raise StepsError(f"{data.path}: imputation needs features made with --vtln-gap=missing")
        if self._options.imputation == "bounded" and self._recognizer.pipeline.options.norm_means:
            raise StepsError("mean subtraction leaves no bound to impute above; use --imputation=closed")
        self._config = front_end.config
        self._directions = filter_directions(front_end)
        self._warps = data.per_utterance("warp") or dict.fromkeys(data.utt2spk, features.extraction.vtln_warp)

    def _make(self, length: int, missing: int) -> Scorer:
        exponents = (self._exponents * (np.arange(self._exponents.shape[1]) < length)).ravel()
        if not exponents.any():
            raise StepsError(f"a length of {length} with these options leaves no dimension to score")
        if not missing and (exponents == 1).all():
            return self._recognizer.scorer
        if not missing:
            return Scorer(self._recognizer.gmm, exponents)
        bounded = self._options.imputation == "bounded"
        return ImputingScorer(self._recognizer.gmm, exponents, self._directions[:, -missing:], bounded)

    def __call__(self, key: str) -> Scorer:
        length = int(self._lengths.get(key, self._options.truncate)) or self._recognizer.cepstra
        imputing = self._options.imputation != "none"
        return self._build(length, len(missing_filters(self._config, self._warps[key])) if imputing else 0)
