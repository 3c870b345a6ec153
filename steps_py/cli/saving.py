"""The subcommand that saves a system."""

import logging
from dataclasses import dataclass
from pathlib import Path

from steps_py.cli.arguments import Arguments
from steps_py.options import Options, option
from steps_py.system.saved import saving

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SaveOptions(Options):
    """Options of save-system."""

    grammar: str = option(
        "",
        "The words that transcribe will listen for: an ARPA file, or a word list named word_loop or "
        "single_word. By default, the grammar of the largest set that the system was tested on.",
    )


def save_system(arguments: Arguments) -> None:
    """Write a trained system as one file."""
    folder, path = map(Path, arguments.parse("<work-dir>/exp/<train>/<system> <file.zip>", SaveOptions))
    grammar = arguments[SaveOptions].grammar
    saving.save_system(folder, Path(grammar) if grammar else None, path)
    log.info("wrote %s", path)
