import pytest

from meshtune_agent.errors import InputError
from meshtune_agent.policies.catalogue import BUILT_IN, load_policy, source_of
from meshtune_agent.policies.glcp import Glcp


@pytest.mark.parametrize("name", BUILT_IN)
def test_loads_each_built_in_policy(name):
    assert type(load_policy(name)).__name__.lower() == name


def test_finds_the_source_of_a_policy():
    assert b"class Glcp" in source_of("glcp:tau=3")


def test_passes_parameters():
    assert load_policy("glcp:tau=3, limit=false") == Glcp(tau=3, limit=False)


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("gclp", "no policy 'gclp'; use one of auto, static, glcp"),
        ("ropim", "only `meshtune simulate` and `meshtune compare`"),
        ("glcp:tua=3", "unexpected keyword argument 'tua'"),
        ("glcp:tau=three", "tau must be a number"),
        ("glcp:tau=NaN", "tau must be a number"),
        ("glcp:limit=no", "limit must be true or false"),
        ("mine.py", "name the class too"),
        ("absent.py:Mine", "absent.py: FileNotFoundError"),
    ],
)
def test_says_what_is_wrong_with_a_name(spec, cause):
    with pytest.raises(InputError, match=cause):
        load_policy(spec)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("class Mine(", "SyntaxError.*line 1"),
        ("class Other: ...", "no attribute 'Mine'"),
        ("class Mine: ...", "no decide"),
        ("def Mine(): return {}['key']", "KeyError"),
    ],
)
def test_says_what_is_wrong_with_a_file(tmp_path, source, cause):
    (tmp_path / "mine.py").write_text(source)
    with pytest.raises(InputError, match=cause):
        load_policy(f"{tmp_path}/mine.py:Mine")


def test_says_that_an_entry_point_is_broken(tmp_path, monkeypatch):
    info = tmp_path / "broken-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: broken\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[meshtune.policies]\nbroken = not_installed:Policy\n")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InputError, match="policy broken: ModuleNotFoundError"):
        load_policy("broken")
