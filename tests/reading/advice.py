"""Does what a message says, as a user who takes the first offer would."""

import json
import re

from feederplan.errors import InputError
from feederplan.reading.case_reader import read_case
from feederplan.study.loading import parse_study, with_overrides

TEXT = r'"(?:[^"\\]|\\.)*"'
OFFER = rf"((?:network|profiles)(?:\.(?:\w+|{TEXT}))+) = ({TEXT}|true|[\d.]+)"


def settings_in(message, ignore):
    if ignore:
        names = re.findall(rf"add ({TEXT}) to ([\w.]+)", message)
        return [f"{key}=[{', '.join(name for name, _ in names)}]" for _, key in names[:1]]
    return [f"{key.replace(chr(34), '')}={value}" for key, value in re.findall(OFFER, message)]


def followed(folder, tables, net=None, ignore=False, rounds=3, read=read_case):
    """The case once every message is followed, and those messages. There must be one."""
    messages = []
    for _ in range(rounds + 1):
        try:
            case = read(parse_study({"network": {"source": "."}} | tables, folder), net)
        except InputError as error:
            assert str(error) not in messages, f"leads in a circle: {error}"
            messages.append(str(error))
            tables = with_overrides(tables, settings_in(str(error), ignore))
        else:
            assert messages
            return case, "\n".join(messages)
    raise AssertionError(json.dumps(messages, indent=1))
