"""The help and the public docstrings tell a newcomer what they need."""

import inspect
import re
import shlex

import pytest

import steps_py
from steps_py import cli
from steps_py.cli.arguments import Arguments
from steps_py.cli.commands import COMMANDS


def test_the_overview_has_a_sentence_for_each_command(capsys):
    assert cli.main(["--help"]) == 0
    listed = dict(re.findall(r"^  (\S+) +([A-Z].*\.)$", capsys.readouterr().out, re.M))
    assert list(listed) == list(COMMANDS) and next(iter(listed)) == "force-align"


@pytest.mark.parametrize("name", COMMANDS)
def test_help_starts_with_an_example_that_fits_the_command(name, capsys):
    with pytest.raises(SystemExit):
        cli.main([name, "--help"])
    said = capsys.readouterr().out
    flags = re.findall(r"^  --([\w-]+)=", said, re.M)
    main = COMMANDS[name].main_options.split()
    assert flags[: len(main)] == main
    example = shlex.split(re.fullmatch(rf"Example: steps-py {name} (.*)", said.splitlines()[2])[1])
    if name != "run":  # its options are the recipe's
        assert {word[2:].partition("=")[0] for word in example if word.startswith("--")} <= set(flags)
        needed = re.findall(r"(?<= )<\S+", said.splitlines()[3].partition(" [<")[0])
        assert len([word for word in example if not word.startswith("--")]) == len(needed)


@pytest.mark.parametrize(
    "name",
    ["make-feats", "compute-feats", "estimate-warps", "estimate-lengths", "estimate-pitch", "vowel-study"],
)
def test_help_names_the_encoders_options_where_a_front_end_is_taken(name, capsys):
    with pytest.raises(SystemExit):
        cli.main([name, "--help"])
    assert {"encoder", "encoder-layer"} <= set(re.findall(r"^  --([\w-]+)=", capsys.readouterr().out, re.M))


def test_an_encoders_option_takes_its_value_after_a_space():
    arguments = Arguments(
        "make-feats", ["--feature-type", "encoder", "--encoder-layer", "3", "--fuse-mfcc", "data"]
    )
    assert arguments.parse("<data-dir>", front_end="") == ["data"]
    assert (arguments.front_end.config.encoder_layer, arguments.front_end.config.fuse_mfcc) == ("3", True)


def public_functions():
    for name in steps_py.__all__:
        thing = getattr(steps_py, name)
        members = inspect.getmembers(thing, inspect.isfunction) if inspect.isclass(thing) else [(name, thing)]
        yield from (function for own, function in members if not own.startswith("_"))


@pytest.mark.parametrize("function", list(public_functions()), ids=lambda function: function.__qualname__)
def test_a_public_function_documents_each_parameter(function):
    for name in inspect.signature(function).parameters.keys() - {"self"}:
        assert re.search(rf"`{name}`|^ +{name}: ", inspect.getdoc(function), re.M), name
