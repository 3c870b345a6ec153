"""The steps-py command. Subcommands import what they need, so that each starts quickly."""

import contextvars
import importlib
import io
import logging
import os
import signal
import sys
from collections.abc import Sequence

from steps_py import __version__
from steps_py.errors import StepsError, describe, unknown
from steps_py.io.atomic import without_scratch_paths
from steps_py.io.text import default_encoding, set_default_encoding

log = logging.getLogger("steps_py")

# name: (module, what it does)
COMMANDS = {
    "save-system": ("saving", "a trained system of a study -> one file"),
    "transcribe": (
        "transcribing",
        "a saved system and recordings -> their words, as text, CTM and TextGrids",
    ),
    "force-align": (
        "transcribing",
        "a saved system, recordings and transcripts -> times and scores of words",
    ),
    "normalize-audio": (
        "audio",
        "children's recordings -> WAV files that sound like adults', for any recognizer",
    ),
    "compute-feats": ("features", "features for a wav table; stands in for compute-mfcc-feats"),
    "make-feats": ("features", "features for a data directory; stands in for steps/make_mfcc.sh"),
    "compute-cmvn": ("features", "mean and variance statistics of each speaker"),
    "run": ("recipes", "run a recipe; options after its name go to its run.sh"),
    "copy-recipe": ("recipes", "copy a recipe out for editing"),
    "download": ("recipes", "fetch a free corpus, and print where it is"),
    "prepare": ("recipes", "a corpus -> data directories, lexicon and grammars"),
    "import-data": (
        "recipes",
        "audio files, a sheet, lhotse manifests or a data directory -> a data directory",
    ),
    "export-lhotse": ("recipes", "a data directory -> lhotse manifests"),
    "prepare-lang": ("training", "a lexicon -> a lang directory"),
    "train-lm": ("training", "a Kneser-Ney n-gram from transcripts"),
    "train": ("training", "train monophones, triphones, LDA+MLLT or SAT"),
    "align": ("training", "align speech to its transcripts"),
    "make-graph": ("training", "compile HCLG.fst"),
    "truncate-model": ("training", "a copy of a model with fewer cepstra"),
    "measure-voices": ("normalizing", "F0 and F3 of each speaker"),
    "estimate-warps": ("normalizing", "VTLN warps by likelihood, as spk2warp or utt2warp"),
    "estimate-lengths": ("normalizing", "cepstral lengths for adaptive truncation, as utt2ceps"),
    "estimate-pitch": ("normalizing", "targets for pitch normalization, as utt2pitch"),
    "decode": ("decoding", "decode, with truncation, imputation or fMLLR"),
    "rescore": ("decoding", "a decode's hypotheses at another LM weight, from its lattices"),
    "score": ("studies", "word errors of a decode"),
    "study": ("studies", "run a study file, sharing what its cells have in common"),
    "report": ("studies", "tables and figures of a study that has been decoded"),
    "make-tables": ("studies", "remake the tables of results in the docs"),
    "vowel-study": ("studies", "vowel classification with oracle shifts"),
    "benchmark": ("studies", "time and memory, beside Kaldi's"),
    "job": ("recipes", "one job of an array, as --cmd starts it; not for use by hand"),
}


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        prefix = f"steps-py: {record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        return prefix + without_scratch_paths(record.getMessage())


def _start_logging() -> None:
    logging.raiseExceptions = False  # a log on a full disk must not bury the real message
    handlers: list[logging.Handler] = [logging.StreamHandler()]
    log.handlers = handlers
    log.setLevel(logging.INFO)
    handlers[0].setFormatter(_Formatter())
    if path := os.environ.pop("STEPS_PY_LOG", ""):
        handlers.append(logging.FileHandler(path, encoding="utf-8", errors="backslashreplace"))
        handlers[1].setFormatter(_Formatter())


def _overview() -> str:
    lines = (f"  {name:<17}{summary}" for name, (_, summary) in COMMANDS.items())
    return "\n".join(["Usage: steps-py <command> [--help] [options] ...", "", *lines])


def _dispatch(name: str, words: list[str]) -> None:
    from steps_py.cli.arguments import Arguments

    if name not in COMMANDS:
        raise unknown("command", name, COMMANDS)
    module, summary = COMMANDS[name]
    command = getattr(importlib.import_module(f"steps_py.cli.{module}"), name.replace("-", "_"))
    command(Arguments(name, summary, words))
    sys.stdout.flush()


def main(argv: Sequence[str] | None = None) -> int:
    """Run one subcommand, and return the exit status."""
    name, *words = (sys.argv[1:] if argv is None else argv) or [""]
    if name in ("", "-h", "--help", "help", "--version"):
        print(__version__ if name == "--version" else _overview(), file=sys.stdout if name else sys.stderr)
        return 0 if name else 2
    # Jobs use the cores; threads within each would only fight over them.
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")
    bytes(30 << 20)  # freeing one large block stops glibc from unmapping and faulting in every smaller one
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # so that partial files go
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a table may hold what the locale cannot
    encoding = default_encoding()
    try:
        _start_logging()
        contextvars.copy_context().run(_dispatch, name, words)  # --overwrite ends with the command
    except (StepsError, OSError) as error:
        log.error("%s", describe(error) if isinstance(error, OSError) else error)
        # Python would try to flush what could not be written, and complain again.
        if isinstance(error, OSError) and error.filename is None and argv is None:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except MemoryError:
        log.error("out of memory; cut long recordings into segments")
        return 1
    except KeyboardInterrupt:
        return 130
    finally:
        set_default_encoding(encoding)
    return 0
