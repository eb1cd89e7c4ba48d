import numpy as np
import pytest

from rtspd.errors import RecordingError
from rtspd.io.matrices import read_matrices

SCANS = [np.random.default_rng(volumes).normal(size=(4, volumes)) for volumes in (20, 30, 25)]
COVARIANCES = np.array([np.cov(scan, bias=True) for scan in SCANS])


@pytest.mark.parametrize("tables", [SCANS, [scan.T for scan in SCANS], COVARIANCES])
def test_time_series_either_way_round_and_matrices_give_the_same(tmp_path, tables):
    for name, table in zip("abc", tables, strict=True):
        np.savetxt(tmp_path / f"{name}.csv", table, delimiter=",")
    (tmp_path / "labels.csv").write_text("File;Label\nc.csv;adhd\nA.csv;ADHD\nb.csv;ADHD\n")
    found = read_matrices([tmp_path])
    np.testing.assert_allclose(found.matrices, COVARIANCES)
    assert found.labels == ("ADHD",) * 3
    with pytest.raises(RecordingError, match="No matrices"):
        read_matrices([tmp_path / "labels.csv"], follow_table=False)


def test_a_stack_takes_its_labels_in_order(tmp_path):
    np.save(stack := tmp_path / "stack.npy", COVARIANCES)
    assert read_matrices([stack]).labels is None
    (table := tmp_path / "groups.csv").write_text("label\nx\ny\nx\n")
    assert read_matrices([stack], table).labels == ("x", "y", "x")
    table.write_text("label\nx\ny\n")
    with pytest.raises(RecordingError, match="2 labels for 3 matrices"):
        read_matrices([stack], table)


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        (np.eye(3), "3 regions, but a.npy has 4"),
        (np.ones((4, 4)) - np.eye(4), "not a covariance"),
        (np.full((4, 4), np.nan), "missing or infinite"),
    ],
)
def test_an_unfit_matrix_is_named(tmp_path, second, cause):
    np.save(tmp_path / "a.npy", np.eye(4))
    np.save(tmp_path / "b.npy", second)
    with pytest.raises(RecordingError, match=f"b.npy.*{cause}"):
        read_matrices([tmp_path])


def test_real_scans_are_found_through_their_labels_table(data):
    found = read_matrices([data / "fmri" / "labels.csv"])
    assert found.matrices.shape == (40, 116, 116)
    assert (min(found.observations), max(found.observations)) == (128, 156)
    assert len(set(found.labels)) == 2
