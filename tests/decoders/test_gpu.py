"""The torch back end, on CPU tensors, on tensors with no data, and on a GPU where there is one."""

import copy
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from rtspd.decoders.backends import WithFallback, build_backend, torch_backend
from rtspd.decoders.classifiers.mdm import MDM_METRICS
from rtspd.decoders.gpu.logarithm import is_above, logarithm
from rtspd.decoders.recipe import Recipe
from rtspd.geometry.functions import invsqrtm, logm
from tests.support.backends import (
    NETWORKS,
    needs_cuda,
    plain_probabilities,
    probabilities,
    random_network,
    windows_about,
)
from tests.support.matrices import random_spd

CLASSICAL = [("tangent", analytic, None) for analytic in ("off", "acov", "hacov")]
CLASSICAL += [("mdm", analytic, metric) for analytic in ("off", "acov") for metric in MDM_METRICS]
CLASSICAL.remove(("mdm", "acov", "euclidean"))


@pytest.fixture(params=["cpu", pytest.param("cuda", marks=needs_cuda)])
def device(request):
    return torch.device(request.param)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def classical(rng, kind, analytic, metric):
    classifier = {"kind": kind} | ({"metric": metric} if metric else {})
    hermitian = analytic == "acov"
    return Recipe(classifier=classifier, covariance={"analytic": analytic}), {
        "reference": random_spd(rng, 8, (2,), 1e4, hermitian),
        "class_means": random_spd(rng, 8, (3, 2), 5, hermitian),
    }


def with_fallback(recipe, tensors, device):
    cpu = build_backend(recipe, tensors, "cpu")
    return WithFallback(lambda: torch_backend(recipe, tensors, device), cpu)


def rows(backend, reference, windows):
    backend.recenter(invsqrtm(reference))
    return np.array([[*features, distance] for features, distance in backend.embed_all(windows)])


@pytest.mark.parametrize("hermitian", [False, True])
@pytest.mark.parametrize("condition", [1, 30, 1e5])
def test_logarithm_matches_eigendecomposition(rng, condition, hermitian):
    matrices = 1e-9 * random_spd(rng, 16, (4,), condition, hermitian)
    result, valid = logarithm(torch.tensor(matrices), 0.0)
    assert valid.all()
    assert_allclose(result, logm(matrices), rtol=0, atol=1e-8)


@pytest.mark.parametrize("last", [1e-9, 0.0, -0.1, np.nan, np.inf])
def test_logarithm_flags_only_the_matrix_that_it_cannot_do(last):
    spectra = torch.tensor([[1, 2, 3], [1, 2, last]], dtype=torch.float64)
    assert logarithm(spectra.diag_embed(), 0.0)[1].tolist() == [True, False]


@pytest.mark.parametrize("condition", [1, 30, 1e5])
def test_the_bound_on_the_least_eigenvalue_is_safe_and_tight(rng, condition):
    matrices, least = torch.tensor(random_spd(rng, 16, (8,), condition)), condition**-0.5
    assert not is_above(matrices, least * (1 + 1e-8)).any()
    assert is_above(matrices, least * 0.98).all()


@pytest.mark.parametrize("network", [name for name in NETWORKS if "floor" not in name])
@pytest.mark.parametrize(("reference_condition", "condition"), [(10, 1), (10, 1e3), (1e8, 10)])
def test_spdnet_matches_plain_torch_unaided(rng, device, network, reference_condition, condition):
    recipe, tensors = random_network(rng, NETWORKS[network], 2, reference_condition)
    windows = windows_about(rng, tensors["reference"], 3, condition)
    backend = torch_backend(recipe, tensors, device)
    expected = plain_probabilities(recipe, tensors, windows)
    assert_allclose(probabilities(backend, tensors, windows), expected, rtol=0, atol=1e-6)
    assert all(distance >= 0 for _, distance in backend.embed_all(windows))


@pytest.mark.parametrize("network", NETWORKS)
def test_active_floors_and_ill_conditioned_windows_go_to_the_cpu(rng, device, network):
    recipe, tensors = random_network(rng, NETWORKS[network], 2)
    conditions = (1.1, 10, 1e4, 1e7, 1e10)
    windows = [w for each in conditions for w in windows_about(rng, tensors["reference"], 2, each)]
    backend = with_fallback(recipe, tensors, device)
    expected = plain_probabilities(recipe, tensors, windows)
    assert_allclose(probabilities(backend, tensors, windows), expected, rtol=0, atol=1e-6)
    assert (backend.device, backend.note) == (device.type, None)


@pytest.mark.parametrize(("kind", "analytic", "metric"), CLASSICAL)
def test_classical_decoders_match_the_cpu_back_end(rng, device, kind, analytic, metric):
    recipe, tensors = classical(rng, kind, analytic, metric)
    windows = windows_about(rng, tensors["reference"], 3, 1e3)
    ours, tuned = (
        rows(backend, tensors["reference"], windows)
        for backend in (
            torch_backend(recipe, tensors, device),
            build_backend(recipe, tensors, "cpu"),
        )
    )
    assert_allclose(ours, tuned, rtol=0, atol=1e-7)


@pytest.mark.parametrize("count", [0, 2, 5, 70])
def test_a_batch_of_any_size_answers_as_its_windows_do_alone(rng, device, count):
    recipe, tensors = random_network(rng, {"sizes": [4]}, 1)
    windows = windows_about(rng, tensors["reference"], count, 10)
    backend = torch_backend(recipe, tensors, device)
    together = rows(backend, tensors["reference"], windows)
    assert_allclose(together, [np.append(*backend.embed(window)) for window in windows], atol=1e-9)


def test_threads_share_a_back_end_while_copies_use_other_references(rng, device):
    recipe, tensors = random_network(rng, {"sizes": [4]}, 1)
    shared, tuned = with_fallback(recipe, tensors, device), build_backend(recipe, tensors, "cpu")
    jobs = [
        (reference, windows_about(rng, reference, 2, 10))
        for reference in random_spd(rng, 12, (24, 1))
    ]
    before = rows(shared, *jobs[0])
    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(lambda job: rows(copy.copy(shared), *job), jobs))
    assert_allclose(answers, [rows(tuned, *job) for job in jobs], atol=1e-8)
    assert_allclose(np.append(*shared.embed(jobs[0][1][0])), before[0], atol=1e-9)


class Watch(TorchDispatchMode):
    """Notes each operation, and the device of every tensor that goes in or comes out."""

    def __init__(self):
        super().__init__()
        self.operations, self.devices = set(), set()

    def __torch_dispatch__(self, operation, types, arguments=(), keywords=None):
        result = operation(*arguments, **(keywords or {}))
        leaves = tree_leaves((arguments, keywords, result))
        self.operations.add(operation.overloadpacket.__name__)
        self.devices |= {each.device.type for each in leaves if isinstance(each, torch.Tensor)}
        return result


@pytest.mark.parametrize("case", ["variance norm", *CLASSICAL], ids=str)
def test_a_pass_stays_on_its_device_and_reads_nothing_back(rng, case):
    """A meta tensor has no data, so reading one back or branching on one raises."""
    recipe, tensors = (
        random_network(rng, NETWORKS[case], 2) if case in NETWORKS else classical(rng, *case)
    )
    forward = recipe.classifier.torch_pass(recipe, tensors, torch.device("meta"))
    whitener = torch.tensor(tensors["reference"], device="meta")
    with Watch() as watch:
        output = forward(whitener.expand(4, -1, -1, -1), forward.fold(whitener))
    assert (len(output), output.dtype) == (4, torch.float64)
    assert watch.devices == {"meta"}
    # Factorisations pass on meta tensors, but on a GPU they read back a status.
    assert {name for name in watch.operations if "linalg" in name} <= {"linalg_vector_norm"}


@pytest.mark.parametrize("method", ["__init__", "fold", "_embed"])
def test_running_out_of_memory_falls_back_to_the_cpu_and_says_so(rng, monkeypatch, method):
    def fail(*arguments):
        raise torch.cuda.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 MiB")

    recipe, tensors = random_network(rng, {"sizes": [4]}, 1)
    windows = windows_about(rng, tensors["reference"], 2, 10)
    kind = type(recipe.classifier.torch_pass(recipe, tensors, torch.device("cpu")))
    monkeypatch.setattr(kind, method, fail)
    backend = with_fallback(recipe, tensors, torch.device("cpu"))
    expected = plain_probabilities(recipe, tensors, windows)
    assert_allclose(probabilities(backend, tensors, windows), expected, rtol=0, atol=1e-6)
    assert backend.note == "The GPU ran out of memory, so decoding fell back to the CPU."


@pytest.mark.parametrize("device", [pytest.param(torch.device("cuda"), marks=needs_cuda)])
def test_a_gpu_replays_a_graph_from_pinned_buffers(rng, device):
    recipe, tensors = random_network(rng, NETWORKS["variance norm"], 2)
    windows = windows_about(rng, tensors["reference"], 1, 10)
    backend = torch_backend(recipe, tensors, device)
    captured = rows(backend, tensors["reference"], windows)
    with Watch() as watch:
        replayed = np.append(*backend.embed(windows[0]))
    assert_allclose(replayed, captured[0])
    assert "bmm" not in watch.operations
    assert backend._lanes[1]._staged.is_pinned()
    assert backend._lanes[1]._fetched.is_pinned()
