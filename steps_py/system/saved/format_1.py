"""Systems in work directories of format 1, which kept no record but the keys of their cached steps."""

import json
from pathlib import Path
from typing import Any

from steps_py.engines import EngineName
from steps_py.errors import StepsError
from steps_py.system.spec import SystemSpec
from steps_py.system.trained import System


def read_format_1(decode_dir: Path) -> tuple[System, EngineName]:
    """Return the system that made a decode in exp/cache, and its engine, by following the steps' keys."""
    cache = decode_dir.resolve().parent

    def key_of(step: str) -> dict[str, Any]:
        return dict(json.loads((cache / step.partition("/")[0] / "key.json").read_text()))

    try:
        last = key_of(decode_dir.resolve().name)
        # A tuned last pass takes its transforms from the decode that has the system's own weights.
        decode = key_of(last["transforms"]) if last["transforms"] else last
        features = key_of(decode["data"])
        settings = {"config": "", **features["front end"]}
        settings |= decode["search"] | decode["scoring"] | decode["adaptation"]
        settings.pop("source", None)
        if settings.get("feature-type") == "stcc":
            settings["stcc-floor"] = "mean"
        if settings.get("shift-normalize"):
            raise StepsError(
                f"{decode_dir}: its model learnt a faulty estimate of the shift; run the study again"
            )
        whitening = settings.pop("whitening", "")
        mean_f3 = float(settings.pop("f3-reference", 0))
        if settings.pop("f3-online", ""):
            settings["warp"] = "f3-online"
        if key_of(features["audio"])["alone"]:
            settings["speakers"] = "utterance"
        if decode["delta_data"]:
            settings["deltas-from"] = "piecewise"
        if decode["lengths"]:
            settings |= {"adaptive": "true", **key_of(decode["lengths"])["options"]}
        for table in features["maps"]:
            found, reference = _settings_of_map(table, key_of(table))
            settings |= found
            mean_f3 = reference or mean_f3
        base_model = key_of(decode["graph"])["model"]
        trained = key_of(base_model)
        if "share" in trained:
            settings["variance-smoothing"] = str(trained["share"])
            trained = key_of(trained["model"])
        lang = key_of(trained["lang"])
        settings |= trained["options"] | trained["pipeline"] | lang["options"]
        if settings.get("model") == "sat" and not (cache / base_model / "final.mat").exists():
            settings["sat-on"] = "tri"
    except (OSError, KeyError, ValueError) as error:
        raise StepsError(
            f"{decode_dir}: cannot tell which system made it ({error}); run the study again"
        ) from None
    tuned = None
    if last is not decode:
        tuned = (
            float(last["search"].get("lm-weight", 13)),
            float(last["search"].get("insertion-penalty", 0)),
        )
    system = System(
        SystemSpec.parse(decode_dir.absolute().parent.name, settings),
        cache / trained["lang"],
        cache / base_model,
        cache / decode["model"],
        cache / Path(whitening).parent.name / Path(whitening).name if whitening else None,
        mean_f3=mean_f3,
        tuned=tuned,
    )
    return system, lang["engine"]


def _settings_of_map(table: str, key: dict[str, Any]) -> tuple[dict[str, str], float]:
    """Return the settings that led to a table such as spk2warp, and the F3 reference if it used one."""
    if table.endswith("utt2pitch"):
        return {"pitch-search": "true"}, 0.0
    if "f3" in key:
        return {"warp": "f3"}, float(key["f3"])
    if "warp" in key:
        return {"warp": str(key["warp"])}, 0.0
    return {"warp": key["options"].get("warp-search", "fast"), **key["options"]}, 0.0
