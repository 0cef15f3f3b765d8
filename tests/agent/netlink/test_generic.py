"""Against the kernel's own list of families, which every Linux has. nl80211 is in tests/vm."""

import contextlib

import pytest

from meshtune_agent.netlink.attributes import pack
from meshtune_agent.netlink.generic import GenericNetlink

GET_FAMILY, FAMILY_ID, FAMILY_NAME = 3, 1, 2


@pytest.fixture
def families():
    with contextlib.closing(GenericNetlink("nlctrl")) as client:
        yield client


def test_a_dump_and_a_single_answer_agree(families):
    listed = {each.text(FAMILY_NAME): each.number(FAMILY_ID) for each in families.dump(GET_FAMILY)}
    answer = families.get(GET_FAMILY, pack(FAMILY_NAME, b"nlctrl\0"))
    assert listed["nlctrl"] == answer.number(FAMILY_ID) == 16


def test_a_family_that_the_kernel_lacks_is_not_found():
    with pytest.raises(FileNotFoundError):
        GenericNetlink("no-such-family")
