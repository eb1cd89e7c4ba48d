"""What an earlier release offered stays importable, and the seams keep what they hide."""

import importlib
import re
import warnings
from pathlib import Path

import pytest

import rtspd

PACKAGE = Path(rtspd.__file__).parent
RELEASED = (Path(__file__).parent / "released-names.txt").read_text().splitlines()


def test_every_name_of_every_released_module_still_imports():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for module, *names in map(str.split, RELEASED):
            found = importlib.import_module(module)
            assert [name for name in names if not hasattr(found, name)] == [], module


def test_an_old_name_is_the_new_thing_and_warns_where_it_is_used():
    from rtspd.engine.potato import RiemannianPotato

    with pytest.deprecated_call(match="is now rtspd.engine.potato.RiemannianPotato") as caught:
        from rtspd.engine.gate import Gate
    assert Gate is RiemannianPotato
    assert {warning.filename for warning in caught} == {__file__}


def test_a_name_that_never_existed_is_still_an_error():
    with pytest.raises(ImportError):
        from rtspd.engine.gate import Fence  # noqa: F401


@pytest.mark.parametrize(
    ("question", "home"),
    [(r"\.paradigm (==|!=|in|not in) ", "paradigms"), (r"classifier\.kind\b", "classifiers")],
)
def test_only_its_own_package_asks_which_one_it_has(question, home):
    others = [path for path in PACKAGE.rglob("*.py") if home not in path.parts]
    assert [path for path in others if re.search(question, path.read_text("utf-8"))] == []
