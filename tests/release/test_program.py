"""What was written against a release still runs."""

import json
from functools import reduce

import pytest

import balcore
from balcore import cli
from tests.release import golden, inputs, program

INTERFACE = {
    (version, name): arguments
    for version, folder in inputs.FOLDERS.items()
    for name, arguments in json.loads((folder / "interface.json").read_text()).items()
}


@pytest.mark.parametrize(
    "part",
    [
        pytest.param(part, marks=pytest.mark.slow if part is program.corrections else ())
        for part in program.PARTS
    ],
    ids=lambda part: part.__name__,
)
def test_the_program_runs(stored, part):
    part()


@pytest.mark.slow
def test_its_commands_run(stored, command):
    program.commands(command)
    for line in program.OTHER_COMMANDS:
        assert cli.parse(line.split()).run


@pytest.mark.parametrize(("version", "name"), INTERFACE)
def test_every_name_takes_its_released_arguments(version, name):
    now = golden.arguments_of(reduce(getattr, name.split(".")[1:], balcore))
    released = INTERFACE[version, name]
    by_position = [each for each in released if each[1] == "POSITIONAL_OR_KEYWORD"]
    assert now[: len(by_position)] == by_position
    assert [each for each in released if each not in now] == []
    assert [each for each in now if each[2] and each not in released] == []
