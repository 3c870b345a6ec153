"""Saving and opening a system whose front end has parts that the file may not name: code, or a folder."""

import inspect
import logging
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from steps_py.errors import StepsError
from steps_py.features import loader
from steps_py.options import Options, option
from steps_py.system.saved.allowed import OWN_FRONT_END
from steps_py.system.store import file_digest

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class FrontEndParts(Options):
    """What the user names, because a saved system may not."""

    feature_type: str = option(
        "", "Your own front end, as file.py:Class, if the system was trained with one."
    )
    encoder: str = option(
        "", "A folder with the system's pretrained encoder, to use instead of downloading it."
    )


def encoder_to_use(settings: Mapping[str, str], given: str) -> dict[str, str]:
    """Return the setting that names a saved system's encoder, if it has one. `given` is --encoder."""
    if "encoder" not in settings:
        if given:
            raise StepsError("it has no pretrained encoder, so --encoder does not apply")
        return {}
    if not (given or settings["encoder"]):
        raise StepsError("it was trained with an encoder that is not saved by name; name it with --encoder")
    return loader.anchor_plugin({"encoder": given}, Path()) if given else {"encoder": settings["encoder"]}


def describe_front_end(feature_type: str) -> dict[str, str]:
    """Return what tells a user's front end from another: its class's name, and a digest of its file."""
    cls = loader.front_end_class(feature_type)
    return {"class": cls.__name__, "source": file_digest(Path(inspect.getfile(cls)))}


def front_end_to_use(saved: str, description: object, given: str) -> str:
    """Return the feature type that runs a saved system.

    Args:
        saved: The feature type in the file.
        description: What `describe_front_end` said when the file was saved.
        given: What the user has named with --feature-type, or "".
    """
    if saved != OWN_FRONT_END:
        if given not in ("", saved):
            raise StepsError(f"its front end is {saved}, so --feature-type={given} does not apply")
        return saved
    expected = description if isinstance(description, Mapping) else {}
    name = str(expected.get("class", ""))
    if not name.isidentifier():
        raise StepsError("is damaged: it does not say which front end it needs")
    if not given:
        raise StepsError(
            f"it was trained with a front end of someone's own, the class {name}. "
            f"A saved system holds no code; if you have that code and trust it, "
            f"name it with --feature-type=<file.py>:{name}"
        )
    given = loader.anchor_plugin({"feature-type": given}, Path())["feature-type"]
    found = describe_front_end(given)
    if found["class"] != name:
        raise StepsError(f"it was trained with the front end {name}, not {found['class']}")
    if found["source"] != expected.get("source"):
        log.warning(
            "the file that holds %s has changed since the system was saved; so may its features", name
        )
    return given
