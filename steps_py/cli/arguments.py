"""Command lines as Kaldi's binaries (--name=value) and scripts (--name value) take them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

from steps_py.engines import Engine, EngineChoice, get_engine
from steps_py.errors import StepsError, unknown
from steps_py.io.conf import split_option
from steps_py.io.outputs import overwriting
from steps_py.io.text import set_default_encoding
from steps_py.options import Options, as_text, choices_of, option, option_fields, pick

if TYPE_CHECKING:
    from steps_py.features.loader import FeatureOptions
    from steps_py.jobs import Jobs

T = TypeVar("T")


@dataclass(frozen=True)
class ConfigOption(Options):
    """Names the front end."""

    config: str = option("", "front-end conf file, or the name of a preset")


@dataclass(frozen=True)
class EngineOption(Options):
    """Names the engine."""

    engine: EngineChoice = option("auto", "auto takes Kaldi if it is found")


@dataclass(frozen=True)
class JobOptions(Options):
    """How a stage is cut into jobs, and what runs them."""

    nj: int = option(0, "number of jobs; 0 for one on each core", low=0, high=10_000)
    cmd: str = option("run.pl", "what runs the jobs: run.pl, or slurm.pl or queue.pl with options")


@dataclass(frozen=True)
class CommonOptions(Options):
    """Every command takes these."""

    overwrite: bool = option(False, "replace a file that is in an output's way, and keep no copy of it")
    encoding: str = option("", "of text files that are not Unicode, such as cp1252")


class Arguments:
    """One subcommand's words. After `parse`, `arguments[SomeOptions]` gives that set's typed values."""

    def __init__(self, name: str, summary: str, words: list[str]) -> None:
        self.name = name
        self.summary = summary
        self.words = words
        self.flags: dict[str, str] = {}
        self.front_end_texts: dict[str, str] = {}

    def parse(self, usage: str, *sets: Any, front_end: str | None = None) -> list[str]:
        """Read the flags of the option `sets`. Returns the positional arguments,
        with "" for optional ones left out.

        `usage` has <needed>, [<optional>] and a last <repeated>... If `front_end` is given, front-end
        options are taken too, and it is the conf file to use when none is named.
        """
        own = {name: field for cls in (*sets, CommonOptions) for name, field in option_fields(cls).items()}
        fields = (
            own if front_end is None else own | {n: f for n, f in _front_end_fields().items() if n not in own}
        )
        if {"-h", "--help"} & set(self.words):
            print(self._help(usage, fields))
            raise SystemExit(0)
        positional = self._split(fields)
        if encoding := self[CommonOptions].encoding:
            set_default_encoding(encoding)
        overwriting.set(self[CommonOptions].overwrite)
        rest = {name: value for name, value in self.flags.items() if name not in own}
        if front_end is not None:
            from steps_py.features import loader

            config = rest.pop("config", "") or self.flags.get("mfcc-config") or front_end
            self.front_end_texts = loader.read_options(config, rest)
            known = loader.known_options(self.front_end_texts)
            fields = fields | known
            rest = {name: "" for name in rest if name not in known}
        for name in rest:
            raise unknown("option", f"--{name}", (f"--{known}" for known in fields))
        slots = usage.split()
        least = sum(not slot.startswith("[") for slot in slots)
        if len(positional) < least or (len(positional) > len(slots) and not usage.endswith("...")):
            raise StepsError(f"usage: steps-py {self.name} [options] {usage}; --help lists the options")
        return positional + [""] * (len(slots) - len(positional))

    def _split(self, fields: dict[str, Any]) -> list[str]:
        words = list(self.words)
        positional: list[str] = []
        while words:
            word = words.pop(0)
            if word == "--":
                return positional + words
            if not word.startswith("--"):
                positional.append(word)
                continue
            name, value = split_option(word)
            if "=" not in word and name in fields:
                is_switch = isinstance(fields[name].default, bool)
                if words and (words[0] in ("true", "false") or not is_switch):
                    value = words.pop(0)
                elif not is_switch:
                    raise StepsError(f"--{name} needs a value")
            self.flags[name] = value
        return positional

    def __getitem__(self, cls: type[T]) -> T:
        return pick(cls, self.flags)

    @property
    def front_end(self) -> "FeatureOptions":
        """The front-end options, from the conf file and the flags."""
        from steps_py.features.loader import FeatureOptions

        return FeatureOptions.parse(self.front_end_texts)

    @property
    def jobs(self) -> "Jobs":
        """What --nj and --cmd ask for."""
        from steps_py.jobs import Jobs, available_cores

        return Jobs(self[JobOptions].nj or available_cores(), self[JobOptions].cmd)

    @property
    def engine(self) -> Engine:
        """What --engine asks for."""
        return get_engine(self[EngineOption].engine)

    def _help(self, usage: str, fields: dict[str, Any]) -> str:
        lines = [
            f"Usage: steps-py {self.name} [options] {usage}",
            "",
            self.summary[0].upper() + self.summary[1:],
            "",
        ]
        for name, field in fields.items():
            choices = " | ".join(choices_of(field))
            flag = f"--{name}={as_text(field.default)}"
            lines.append(f"  {flag:<32} {field.metadata['help']}" + (f" ({choices})" if choices else ""))
        return "\n".join(lines)


def _front_end_fields() -> dict[str, Any]:
    from steps_py.features import loader

    return option_fields(ConfigOption) | loader.known_options({})
