"""A data directory's spk2warp or utt2warp: carrying it to a copy, and saying what it held."""

import re
from pathlib import Path

from steps_py.errors import StepsError, some
from steps_py.features.applied_warps import warps_still_to_apply
from steps_py.features.extractor import Extractor
from steps_py.io.datadir import DataDir
from steps_py.io.outputs import back_up
from steps_py.io.text import write_table

_TABLES = ("spk2warp", "utt2warp")  # in the order in which they count
# What Kaldi's perturb_data_dir_speed.sh and reverberate_data_dir.py put before an id.
_COPY_PREFIX = re.compile(r"(sp[\d.]+|rev\d+)[-_]")


def _original_id(key: str, known: dict[str, float]) -> str:
    while key not in known and (prefix := _COPY_PREFIX.match(key)):
        key = key[prefix.end() :]
    return key


def copy_warps(source_dir: Path, data_dir: Path) -> None:
    """Give each utterance of `data_dir` the warp that it, or its original, has in `source_dir`.

    Writes spk2warp if each speaker has one warp, else utt2warp. Earlier tables go to .backup/.
    """
    warps = DataDir(source_dir).per_utterance("warp")
    if warps is None:
        raise StepsError(f"--warps-from: {source_dir} has no spk2warp or utt2warp")
    data = DataDir(data_dir)
    originals = {key: _original_id(key, warps) for key in data.utt2spk}
    if strangers := [key for key, original in originals.items() if original not in warps]:
        raise StepsError(
            f"--warps-from: {source_dir} lacks these utterances of {data_dir}: {some(strangers)}"
        )
    table = {key: warps[original] for key, original in originals.items()}
    name = "utt2warp"
    if all(len({table[key] for key in keys}) == 1 for keys in data.spk2utt.values()):
        name = "spk2warp"
        table = {speaker: table[keys[0]] for speaker, keys in data.spk2utt.items()}
    for earlier in filter(data.has, _TABLES):
        back_up(data_dir / earlier)
    write_table(data_dir / name, table)
    for other in set(_TABLES) - {name}:
        (data_dir / other).unlink(missing_ok=True)


def due_warps(data: DataDir) -> dict[str, float] | None:
    """Return the warp that each utterance's features should get; None if the directory asks for none."""
    warps = data.per_utterance("warp")
    return None if warps is None else warps_still_to_apply(data, warps)


def describe_warps(data: DataDir, extractor: Extractor) -> str:
    """Say which warps `extractor`, which was made for `data`, applies."""
    options = extractor.options
    table = next(filter(data.has, _TABLES), None)
    if table and (applied := extractor.warps) and (not options.vtln_map or due_warps(data)):
        owners = f"{len(data.spk2utt)} speakers" if table == "spk2warp" else f"{len(applied)} utterances"
        unused = (
            ", in place of --vtln-warp and --vtln-map" if options.vtln_map or options.vtln_warp != 1 else ""
        )
        span = f"{min(applied.values()):g} to {max(applied.values()):g}"
        return f"warps from {data.path / table}: {owners}, {span}{unused}"
    if options.vtln_map:
        return f"warps from --vtln-map={options.vtln_map}"
    if options.f3_reference:
        return f"warps from each speaker's F3, against {options.f3_reference:g} Hz"
    if options.vtln_warp != 1:
        return f"warp {options.vtln_warp:g} for every utterance"
    if table:
        return "no warps: the audio has had them"
    return f"no warps: {data.path} has no spk2warp or utt2warp; --warps-from takes another directory's"
