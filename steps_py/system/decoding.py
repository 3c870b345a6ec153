"""The last steps of the chain: the passes of a decode, and its lattices at other weights."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from steps_py.decoding import rescore
from steps_py.decoding.decode import DecodeRequest, decode
from steps_py.decoding.options import AdaptOptions
from steps_py.system.workbench import Workbench

LATTICE_BEAM = 6.0  # where lattices are needed and the settings give no lattice-beam; as steps/decode.sh


@dataclass(frozen=True)
class Decoded:
    """A finished decode: what was asked for, and the directory with `hyp`, ali.*.gz and any lat.*.gz."""

    task: DecodeRequest
    folder: Path
    warps: Path | None  # spk2warp or utt2warp


def decode_in_passes(
    bench: Workbench, task: DecodeRequest, adaptation: AdaptOptions
) -> tuple[DecodeRequest, Path]:
    """Decode, with a first pass and fMLLR if `adaptation` asks. Returns the last pass and its directory."""
    if adaptation.fmllr != "none":
        search = task.setup.options
        # A first pass at the full beams is the decode of the system without fMLLR, so the two share it.
        shared = (
            search.first_pass_beams == (search.beam, search.max_active) and not adaptation.fmllr_lattice_beam
        )
        task = replace(task, adaptation=adaptation, first_pass=_decode(bench, task) if shared else None)
    return task, _decode(bench, task)


def with_lattices(bench: Workbench, decoded: Decoded) -> Decoded:
    """Return a decode that has lattices: this one, or else its last pass again. Warps and transforms stay."""
    task = decoded.task
    if task.setup.options.lattice_beam:
        return decoded
    options = replace(task.setup.options, lattice_beam=LATTICE_BEAM)
    task = replace(task, setup=replace(task.setup, options=options))
    if task.adaptation.fmllr != "none":
        task = replace(task, adaptation=AdaptOptions(), first_pass=None, transforms=decoded.folder)
    return Decoded(task, _decode(bench, task), decoded.warps)


def words_at(
    bench: Workbench, decoded: Decoded, weights: Iterable[rescore.Weights]
) -> dict[rescore.Weights, dict[str, list[str]]]:
    """Return every utterance's words at each (LM weight, insertion penalty), from one reading of lattices."""
    source = with_lattices(bench, decoded)
    return rescore.best_words(source.folder, source.task.setup.graph_dir, weights)


def reweighted(bench: Workbench, decoded: Decoded, lm_weight: float, penalty: float) -> Decoded:
    """Return the decode whose hypotheses are the best paths of this one's lattices at other weights."""
    source = with_lattices(bench, decoded)
    setup = source.task.setup

    def build(out: Path) -> None:
        rescore.rescore(source.folder, setup.graph_dir, {(lm_weight, penalty): out})

    folder = bench.store.step(
        "rescore", "", {"decode": source.folder, "weights": [lm_weight, penalty]}, build
    )
    options = replace(setup.options, lm_weight=lm_weight, insertion_penalty=penalty)
    return Decoded(replace(source.task, setup=replace(setup, options=options)), folder, decoded.warps)


def confidences(bench: Workbench, decoded: Decoded) -> dict[str, list[float]]:
    """Return the posterior probability of each word of the decode's `hyp`, by utterance."""
    source = with_lattices(bench, decoded)
    return rescore.confidences(source.folder, source.task.setup, decoded.folder / "hyp")


def _decode(bench: Workbench, task: DecodeRequest) -> Path:
    setup = task.setup
    key = {"model": setup.model_dir, "graph": setup.graph_dir, "search": setup.options}
    key |= {name: value for name, value in vars(task).items() if name != "setup"}
    label = "decoding" if task.adaptation.fmllr == "none" else "fMLLR and decoding"
    return bench.store.step("decode", label, key, lambda out: decode(task, out, bench.jobs))
