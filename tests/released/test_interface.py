"""Every command, option, function, attribute and JSON key of a release still exists."""

import json

import pytest

from tests.helpers import mark_long
from tests.released import interface

INTERFACES = {
    path.parent.name: json.loads(path.read_text())
    for path in sorted(interface.RELEASES_DIRECTORY.glob("*/interface.json"))
}
SLOW_COMMANDS = ("calibrate", "validate", "code-reproduce")


def list_cases(section):
    return [(release, key) for release, pinned in INTERFACES.items() for key in pinned[section]]


@pytest.mark.parametrize("release", INTERFACES)
def test_commands_flags_members_and_config_keys_remain(release):
    current = interface.describe_names()
    pinned = INTERFACES[release]["names"]
    missing = {key: set(names) - set(current[key]) for key, names in pinned.items()}
    assert {key: names for key, names in missing.items() if names} == {}


@pytest.mark.parametrize(("release", "name"), list_cases("signatures"))
def test_a_released_call_still_binds(release, name):
    pinned, current = INTERFACES[release]["signatures"][name], interface.describe_signature(name)
    assert current["positional"][: len(pinned["positional"])] == pinned["positional"]
    assert set(current["named"]) >= set(pinned["named"])
    assert set(current["required"]) <= set(pinned["required"])


@pytest.mark.parametrize(
    ("release", "command"),
    [
        mark_long(*case) if case[1].startswith(SLOW_COMMANDS) else case
        for case in list_cases("keys")
    ],
)
def test_json_keys_remain(cli, release, command):
    document = json.loads(cli(*command.split(), "--json").stdout)
    assert set(INTERFACES[release]["keys"][command]) <= interface.collect_key_paths(document)
