"""Which engine runs a system that was trained earlier."""

import logging

from steps_py.engines import Engine, EngineChoice, EngineName, get_engine, kaldi_found

log = logging.getLogger(__name__)


def engine_for(trained_with: EngineName, asked: EngineChoice = "auto") -> Engine:
    """Return the engine to run a saved system on. `auto` is the one that trained it, for the same words."""
    if asked != "auto":
        return get_engine(asked)
    if trained_with == "kaldi" and not kaldi_found():
        log.info("the system was trained with Kaldi, which is not here; the embedded engine runs it")
        return get_engine("embedded")
    return get_engine(trained_with)
