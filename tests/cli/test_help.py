"""The help and the public docstrings tell a newcomer what they need."""

import inspect
import re
import shlex

import pytest

import steps_py
from steps_py import cli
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


def public_functions():
    for name in steps_py.__all__:
        thing = getattr(steps_py, name)
        members = inspect.getmembers(thing, inspect.isfunction) if inspect.isclass(thing) else [(name, thing)]
        yield from (function for own, function in members if not own.startswith("_"))


@pytest.mark.parametrize("function", list(public_functions()), ids=lambda function: function.__qualname__)
def test_a_public_function_documents_each_parameter(function):
    for name in inspect.signature(function).parameters.keys() - {"self"}:
        assert re.search(rf"`{name}`|^ +{name}: ", inspect.getdoc(function), re.M), name
