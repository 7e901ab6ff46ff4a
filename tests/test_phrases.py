import pytest

from feederplan.phrases import counted, listed


@pytest.mark.parametrize(
    ("count", "noun", "text"),
    [
        (1, "bus", "1 bus"),
        (2, "bus", "2 buses"),
        (0, "branch", "0 branches"),
        (1200, "more row", "1,200 more rows"),
    ],
)
def test_a_count_has_its_plural(count, noun, text):
    assert counted(count, noun) == text


def test_a_long_list_says_how_many_it_leaves_out():
    assert (listed("ab", 2), listed("abcde", 2)) == ("a, b", "a, b and 3 more")
