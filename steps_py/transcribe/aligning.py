"""A system's chain when the words are known: the warp is chosen on the transcripts."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from steps_py.acoustic.align.aligner import DetourOptions
from steps_py.acoustic.graph.grammar import WORD_LOOP
from steps_py.acoustic.graph.lang import UNKNOWN
from steps_py.decoding.decode_request import DecodeRequest
from steps_py.io.text import write_lines
from steps_py.normalize.warp_options import SEARCHES
from steps_py.normalize.warp_search import estimate_warps
from steps_py.system.recognition import Chain, make_graph
from steps_py.system.trained import System
from steps_py.system.workbench import Workbench
from steps_py.text.tokens import spoken_words
from steps_py.transcribe.forced_passes import AlignTask, Passage, write_guides


def _loop_of_words(bench: Workbench, system: System, passages: Mapping[str, Passage]) -> Path:
    """Return a graph of the transcripts' words, for steps that decode, such as the search for a pitch."""
    tokens = [token for passage in passages.values() for token in passage.tokens]
    words = [word.name for word in spoken_words(tokens)]
    if not (tokens and all(token.readings for token in tokens)):
        words.append(UNKNOWN)
    folder = bench.store.step(
        "grammar", "", {"words": words}, lambda out: write_lines(out / WORD_LOOP, words)
    )
    return make_graph(bench, system, folder / WORD_LOOP)


class AligningChain(Chain):
    """The steps of `Chain`, for a data directory whose utterances are the pieces of `passages`."""

    def __init__(
        self,
        bench: Workbench,
        system: System,
        data_dir: Path,
        passages: Mapping[str, Passage],
        detours: DetourOptions,
    ) -> None:
        plan = system.spec.plan
        decodes = plan.warp in SEARCHES or plan.adaptive or plan.normalizes_further
        # Where no step decodes, only a graph's tables of phones are read, and the lang has those too.
        graph = _loop_of_words(bench, system, passages) if decodes else system.lang
        super().__init__(bench, system, data_dir, graph)
        self._passages = passages
        self._detours = detours

    def align_task(self) -> AlignTask:
        """Run the steps before the first pass, and return what is left to do."""
        decoding, _ = self.prepare()
        return self._task(replace(decoding, adaptation=self.spec.adaptation))

    def _task(self, decoding: DecodeRequest) -> AlignTask:
        scale = self.spec.plan.force_align_scale
        return AlignTask(decoding, self.system.lang, self._passages, self._detours, scale=scale)

    def warps(self) -> Path | None:
        """Return the spk2warp or utt2warp file. A search by likelihood is made on the transcripts."""
        # Far from the right warp an alignment leaves its transcript altogether, and then says nothing of the
        # warp. So it starts from the system's own search, with a loop of the transcripts' words.
        warps = super().warps()
        return self._better_warps(warps) if warps and self.spec.plan.warp in SEARCHES else warps

    def _better_warps(self, warps: Path) -> Path:
        """Align at `warps`, and return those under which that alignment is likeliest."""
        front_end = self.search_front_end
        options = self.spec.warping
        jobs = self.bench.jobs
        shifts = self.shifts([])
        features = self.bench.features(self.audio, front_end, [warps, *shifts])

        def estimate(data: Path, out: Path) -> None:
            write_guides(self._task(DecodeRequest(self.setup, features)), out / "ali", jobs)
            estimate_warps(self.setup, data, front_end, options, out, jobs, out / "ali")

        label = "warps on the transcripts"
        folder = self.bench.table_after(self.audio, shifts, "warps", label, {"start": warps}, estimate)
        return folder / ("spk2warp" if options.warp_per == "speaker" else "utt2warp")
