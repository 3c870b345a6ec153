"""Decoding a whole data directory by Kaldi's steps/decode.sh or steps/decode_fmllr.sh."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from steps_py.engines.kaldi.search import write_penalized_graph
from steps_py.engines.kaldi.shell import Workspace, workspace
from steps_py.engines.training import MODEL_FILES
from steps_py.io import ark
from steps_py.io.atomic import copy_files
from steps_py.io.datadir import DataDir, write_speakers
from steps_py.io.text import read_table, write_lines, write_table
from steps_py.jobs import Jobs, require_shell_safe

_PARTIAL = re.compile(r"Outputting partial output for utterance (\S+) since")


@dataclass(frozen=True)
class ScriptCall:
    """One of the two scripts, with its flags and inputs. `transforms` is a directory with trans.*."""

    script: str
    flags: Mapping[str, object]
    model_dir: Path
    graph_dir: Path
    data_dir: Path
    insertion_penalty: float = 0.0
    transforms: Path | None = None


@dataclass(frozen=True)
class ScriptOutput:
    """What a script wrote: lat.N.gz and perhaps trans.N in `folder`, for the utterances `parts[N - 1]`."""

    folder: Path
    parts: list[list[str]]
    partial: frozenset[str]  # utterances whose lattice reaches no final state
    partial_first: frozenset[str]  # the same, in decode_fmllr.sh's first pass


def _stage_data(data: DataDir, folder: Path) -> None:
    """Write a clean copy of the data directory, with no transcripts: the scripts split it in place."""
    write_speakers(folder, data.utt2spk)
    for name, keys in (("feats.scp", data.utt2spk), ("cmvn.scp", data.spk2utt)):
        table = data.table(name)
        places = {
            key: table[key] if table[key].endswith("|") else Path(table[key]).absolute() for key in keys
        }
        write_table(folder / name, places)


def _stage_graph(space: Workspace, call: ScriptCall) -> None:
    (space.path / "graph").mkdir()
    for name in ("words.txt", "phones.txt", "phones", "num_pdfs", "HCLG.fst"):
        if name == "HCLG.fst" and call.insertion_penalty:
            write_penalized_graph(call.graph_dir, call.insertion_penalty, space.path / "graph/HCLG.fst")
        elif (call.graph_dir / name).exists():
            space.link(f"graph/{name}", call.graph_dir / name)


def _stage_transforms(source: Path, folder: Path, jobs: int) -> None:
    """Give every job all the transforms, since their source may have been split otherwise."""
    folder.mkdir()
    ark.write_archive(folder / "trans.1", sorted(ark.read_transforms(source).items()))
    for job in range(2, jobs + 1):
        (folder / f"trans.{job}").symlink_to("trans.1")
    write_lines(folder / "num_jobs", [jobs])


def _partial_utterances(folder: Path) -> frozenset[str]:
    logs = (path.read_text(errors="replace") for path in folder.glob("log/decode.*.log"))
    return frozenset(key for text in logs for key in _PARTIAL.findall(text))


@contextmanager
def run_script(call: ScriptCall, logs: Path, jobs: Jobs) -> Iterator[ScriptOutput]:
    """Run the script in a throwaway recipe directory, and yield its output while that lasts."""
    data = DataDir(call.data_dir)
    count = min(jobs.nj, len(data.spk2utt))
    launcher = jobs.launcher()
    with workspace(logs) as space:
        if launcher:
            require_shell_safe(space.path, Path(launcher[0]).name)
        _stage_data(data, space.path / "data")
        _stage_graph(space, call)
        copy_files(call.model_dir, space.path, *MODEL_FILES)  # the scripts look one level above `out`
        flags = {"cmd": " ".join(launcher or ["run.pl"]), "nj": count, "skip-scoring": "true", **call.flags}
        if call.transforms:
            _stage_transforms(call.transforms, space.path / "transforms", count)
            flags["transform-dir"] = "transforms"
        words = [word for name, value in flags.items() for word in (f"--{name}", value)]
        first_pass = space.path / "out.si"
        try:
            space.run(call.script, *words, "graph", "data", "out")
        finally:
            copy_files(first_pass / "log", logs / "si", *(path.name for path in first_pass.glob("log/*")))
        splits = (space.path / f"data/split{count}/{job}/utt2spk" for job in range(1, count + 1))
        parts = [list(read_table(path)) for path in splits]
        yield ScriptOutput(space.out, parts, _partial_utterances(space.out), _partial_utterances(first_pass))
