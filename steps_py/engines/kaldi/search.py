"""Decoding and adaptation by Kaldi's own programs."""

import tempfile
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from steps_py.acoustic.graph.fst import Fst
from steps_py.acoustic.lattice.files import read_lattice_archive
from steps_py.acoustic.lattice.word_lattice import BestPath, Lattice
from steps_py.acoustic.model.scorer import Scorer
from steps_py.engines.kaldi.shell import run_binary
from steps_py.engines.search import Beams, Decoder, Speech
from steps_py.features.pipeline import apply_affine
from steps_py.io import ark
from steps_py.io.text import write_lines

BEST_PATH_LATTICE_BEAM = 0.1  # Kaldi's decoder always makes a lattice; this keeps it cheap


def write_penalized_graph(graph_dir: Path, penalty: float, path: Path) -> None:
    """Write HCLG with the insertion penalty on its word arcs, so that Kaldi's search feels it."""
    graph = Fst.load(graph_dir / "HCLG.fst")
    graph.arcs["weight"] += penalty * (graph.arcs["olabel"] > 0)
    graph.save(path)


def path_of(lattice: Lattice, lm_weight: float, penalty: float) -> BestPath:
    """Return the best path of a lattice from a penalized graph, with the penalty taken out of the lattice."""
    if penalty:
        lattice = lattice.with_costs(graph=lattice.arcs["graph"] - penalty * (lattice.arcs["word"] > 0))
    return lattice.best_path(lm_weight, penalty)


class KaldiDecoder(Decoder):
    """Runs gmm-latgen-faster, or latgen-faster-mapped on likelihoods that only we can compute."""

    def decode(
        self, features: Sequence[np.ndarray], scorers: Sequence[Scorer], lm_weight: float, beams: Beams
    ) -> list[BestPath | None]:
        """Return each utterance's best path, or None; see `Decoder.decode`."""
        if not features:
            return []
        whole_model = all(scorer.uses_whole_model for scorer in scorers)
        scorers[0].design(features[0][:1])  # names a dimension mismatch better than Kaldi does

        def entry(index: int) -> bytes:
            matrix = features[index] if whole_model else scorers[index].search_likelihoods(features[index])
            return f"{index} ".encode() + ark.binary_matrix(matrix)

        command = [
            "gmm-latgen-faster" if whole_model else "latgen-faster-mapped",
            f"--acoustic-scale={1 / lm_weight}",
            f"--beam={beams.beam}",
            f"--max-active={beams.max_active}",
            f"--min-active={beams.min_active}",
            f"--lattice-beam={beams.lattice_beam or BEST_PATH_LATTICE_BEAM}",
            f"--determinize-lattice={'true' if beams.lattice_beam else 'false'}",
            "--allow-partial=false",
            "--print-args=false",
            *("model", "graph", "ark:-", "ark:lattices", "ark:words", "ark:ali"),
        ]
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            (folder / "model").symlink_to(self.model_path.resolve())
            (folder / "graph").symlink_to(self._graph_path())
            run_binary(command, folder, map(entry, range(len(features))), tolerate="Done 0 utterances")
            if beams.lattice_beam:
                lattices = read_lattice_archive(folder / "lattices")
                paths = {key: path_of(each, lm_weight, self.insertion_penalty) for key, each in lattices}
            else:
                words = ark.read_int_archive(folder / "words")
                alignments = ark.read_int_archive(folder / "ali")
                paths = {key: BestPath(words[key], alignment) for key, alignment in alignments.items()}
        return [paths.get(str(index)) for index in range(len(features))]

    @cached_property
    def _penalized(self) -> tempfile.TemporaryDirectory[str]:
        folder = tempfile.TemporaryDirectory()
        write_penalized_graph(self.graph_dir, self.insertion_penalty, Path(folder.name) / "HCLG.fst")
        return folder

    def _graph_path(self) -> Path:
        folder = Path(self._penalized.name) if self.insertion_penalty else self.graph_dir
        return (folder / "HCLG.fst").resolve()

    def adapt(
        self, speech: Speech, scorer: Scorer, kind: str, blocks: Sequence[np.ndarray], current: np.ndarray
    ) -> np.ndarray:
        """Return a better fMLLR transform than `current`, by gmm-est-fmllr where that can."""
        if kind == "block" or not scorer.uses_whole_model or sum(map(len, blocks)) < scorer.gmm.dim:
            return super().adapt(speech, scorer, kind, blocks, current)  # gmm-est-fmllr has none of these
        entries = [""] * len(speech.features)
        for frame, id_, weight in zip(*(column.tolist() for column in speech.posteriors), strict=True):
            entries[frame] += f"{id_} {weight:.6g} "
        features = b"all " + ark.binary_matrix(apply_affine(current, speech.features))
        options = f"--fmllr-update-type={kind}", "--fmllr-min-count=0", "--print-args=false"
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            (folder / "model").symlink_to(self.model_path.resolve())
            write_lines(folder / "post", ["all " + " ".join(f"[ {entry}]" for entry in entries)])
            run_binary(
                ["gmm-est-fmllr", *options, "model", "ark:-", "ark:post", "ark:trans"], folder, [features]
            )
            step = ark.read_archive(folder / "trans")["all"]
        return step @ np.vstack([current, np.eye(len(current) + 1)[-1]])
