import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtspd.errors import ModelFileError, NotFoundError
from rtspd.registry.modelfile import dump_model, parse_model, read_model, write_model
from tests.support.model_files import BAD_FILES
from tests.support.models import simulated_model


def test_a_model_survives_its_file(tmp_path):
    model = simulated_model()
    write_model(model, tmp_path / "alice.safetensors")
    read = read_model(tmp_path / "alice.safetensors")
    assert (read.name, read.manifest) == ("alice", model.manifest)
    np.testing.assert_equal(dict(read.tensors), dict(model.tensors))
    assert dump_model(read) == dump_model(model)


@pytest.mark.parametrize("fault", BAD_FILES)
def test_a_bad_file_is_refused_by_its_cause(fault, tmp_path):
    make, cause = BAD_FILES[fault]
    (tmp_path / "bad").write_bytes(make(simulated_model()))
    with pytest.raises(ModelFileError, match=cause):
        read_model(tmp_path / "bad")


@settings(max_examples=300)
@given(st.floats(0, 1, exclude_max=True), st.integers(1, 255))
def test_no_changed_byte_gives_another_model(place, change):
    original = dump_model(simulated_model())
    data = bytearray(original)
    data[int(place * len(data))] ^= change
    with contextlib.suppress(ModelFileError):
        assert dump_model(parse_model(bytes(data))) == original


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(NotFoundError, match="gone"):
        read_model(tmp_path / "gone")
