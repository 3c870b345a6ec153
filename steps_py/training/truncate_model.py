"""A copy of a model that keeps fewer cepstra."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from steps_py.acoustic.model.acoustic_model import Model
from steps_py.engines.training import MODEL_FILES
from steps_py.errors import StepsError
from steps_py.features.pipeline import Pipeline
from steps_py.features.provenance import model_front_end, write_model_conf
from steps_py.io.atomic import copy_files
from steps_py.io.outputs import staged_dir


def truncate_model(model_dir: Path, length: int, out: Path) -> None:
    """Write a model directory for features made with --num-ceps=length."""
    pipeline = Pipeline.load(model_dir)
    if pipeline.matrix is not None:
        raise StepsError(f"{model_dir}: truncation needs a model on cepstra and deltas; LDA mixes them")
    front_end = model_front_end(model_dir)
    if front_end:
        front_end.require_cepstra("truncation")
    if out.resolve() == model_dir.resolve():
        raise StepsError(f"{out}: would overwrite the full model; name another directory")
    with staged_dir(out, "truncate-model", "final.mdl", MODEL_FILES) as staging:
        copy_files(model_dir, staging, *MODEL_FILES)
        for name in ["final.mdl", *(path.name for path in model_dir.glob("final.alimdl"))]:
            model = Model.load(model_dir / name)
            dims = np.arange(model.gmm.dim).reshape(1 + pipeline.options.delta_order, -1)
            if not 1 <= length <= dims.shape[1]:
                raise StepsError(f"{model_dir} has {dims.shape[1]} cepstra; cannot keep {length}")
            replace(model, gmm=model.gmm.marginal(dims[:, :length].ravel())).save(staging / name)
        if front_end:
            write_model_conf(front_end.with_config(num_ceps=length), staging)
