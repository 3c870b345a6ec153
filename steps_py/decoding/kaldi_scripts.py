"""On the kaldi engine, a decode that stock Kaldi can express runs through its own script."""

from collections.abc import Iterator

import numpy as np

from steps_py.acoustic.lattice.files import read_lattice_archive
from steps_py.acoustic.lattice.word_lattice import BestPath
from steps_py.acoustic.model import fmllr
from steps_py.acoustic.model.acoustic_model import unadapted_model_path
from steps_py.decoding.passes import Adapted, Passes, SpeakerResult
from steps_py.engines.kaldi.decode_scripts import ScriptCall, ScriptOutput
from steps_py.engines.kaldi.search import BEST_PATH_LATTICE_BEAM, path_of
from steps_py.io import ark

# What the scripts have no flag for. decode_fmllr.sh estimates twice, last from lattices of beam 4.
_MIN_ACTIVE = 200
_FMLLR_PASSES = 2
_FMLLR_LATTICE_BEAM = 4.0
_FMLLR_KINDS = ("full", "diag", "offset")


def _is_expressible(passes: Passes) -> bool:
    task = passes.task
    search = task.setup.options
    adaptation = task.adaptation
    speakers = [passes.data.utt2spk[key] for key in sorted(passes.data.utt2spk)]
    if speakers != sorted(speakers):  # Kaldi's scripts need speakers to sort as their utterances do
        return False
    if task.delta_data or search.mean_prior or search.min_active != _MIN_ACTIVE:
        return False
    if not (task.setup.model_dir / "tree").exists():
        return False
    if not all(passes.scorer_of(key).uses_whole_model for key in passes.data.utt2spk):
        return False
    return not passes.adapting or (
        adaptation.fmllr in _FMLLR_KINDS
        and adaptation.fmllr_passes == _FMLLR_PASSES
        and adaptation.fmllr_lattice_beam == _FMLLR_LATTICE_BEAM
    )


def script_call(passes: Passes) -> ScriptCall | None:
    """Return the call of decode.sh or decode_fmllr.sh that does the task, or None if neither can."""
    if not _is_expressible(passes):
        return None
    task = passes.task
    setup = task.setup
    search = setup.options
    # Bad input gets our own messages, which the scripts' would not match.
    for speaker, keys in passes.data.spk2utt.items():
        passes.given_transform(speaker)
        for matrix in passes.features(speaker, keys):
            passes.final.scorer.design(matrix[:1])

    flags: dict[str, object] = {
        "acwt": 1 / search.lm_weight,
        "beam": search.beam,
        "max-active": search.max_active,
    }
    inputs = setup.model_dir, setup.graph_dir, task.data, search.insertion_penalty
    if passes.adapting:
        flags["first-beam"], flags["first-max-active"] = search.first_pass_beams
        flags["lattice-beam"] = search.lattice_beam or _FMLLR_LATTICE_BEAM
        flags["silence-weight"] = task.adaptation.silence_weight
        flags["fmllr-update-type"] = task.adaptation.fmllr
        return ScriptCall("steps/decode_fmllr.sh", flags, *inputs)
    flags["lattice-beam"] = search.lattice_beam or BEST_PATH_LATTICE_BEAM
    flags["model"] = "final.mdl" if task.transforms else unadapted_model_path(setup.model_dir).name
    return ScriptCall("steps/decode.sh", flags, *inputs, task.transforms)


def _as_adapted(passes: Passes, transform: np.ndarray, paths: dict[str, BestPath | None]) -> Adapted:
    """Describe a transform of the script's. Under 500 frames it gives the identity."""
    options = passes.task.adaptation
    weights = np.where(passes.final.is_silence, options.silence_weight, 1.0)
    frames = sum(float(weights[path.alignment].sum()) for path in paths.values() if path)
    unchanged = np.array_equal(transform, fmllr.identity(len(transform)))
    return Adapted(transform, "none" if unchanged else options.fmllr, frames)


def script_results(passes: Passes, output: ScriptOutput, job: int) -> Iterator[SpeakerResult]:
    """Yield the speakers of one of the script's jobs. What it left unfinished is searched again, wider."""
    options = passes.final.options
    search_counts = passes.final.search_counts
    transforms = ark.read_archive(output.folder / f"trans.{job}") if passes.adapting else {}
    lattices = read_lattice_archive(output.folder / f"lat.{job}.gz")
    upcoming = next(lattices, None)
    for speaker, keys in passes.data.speakers_of(output.parts[job - 1]).items():
        paths: dict[str, BestPath | None] = dict.fromkeys(keys)
        while upcoming and upcoming[0] in paths:
            key, lattice = upcoming
            if key not in output.partial:
                paths[key] = path_of(lattice, options.lm_weight, options.insertion_penalty)
                search_counts.searches += 1
            upcoming = next(lattices, None)
        transform = transforms[speaker] if passes.adapting else passes.given_transform(speaker)
        if unfinished := [key for key in keys if paths[key] is None]:
            paths |= passes.last_pass(unfinished, passes.features(speaker, unfinished), transform)
        yield SpeakerResult(
            speaker, paths, _as_adapted(passes, transforms[speaker], paths) if transforms else None
        )
