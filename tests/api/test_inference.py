"""Merging concurrent requests, which is on for a GPU, run here on the CPU."""

import asyncio
from unittest import mock

import numpy as np

from rtspd.api.inference import Query, ServedModel
from rtspd.errors import InputError
from tests.support.models import simulated_model


def ask_at_once(served, queries):
    async def ask():
        return await asyncio.gather(*map(served.predict, queries), return_exceptions=True)

    return asyncio.run(ask())


def test_concurrent_requests_share_a_pass_and_get_their_own_answers(recording):
    served = ServedModel(simulated_model(), merge_requests=True)
    windows = recording.samples[:9000].reshape(6, 2, 750, -1)
    expected = [served.predictor.from_samples(pair) for pair in windows]
    with mock.patch.object(served, "predictor", wraps=served.predictor) as predictor:
        answers = ask_at_once(served, [Query("samples", list(pair)) for pair in windows])
    assert predictor.from_samples.call_count == 1
    for ours, theirs in zip(answers, expected, strict=True):
        assert [(p.seq, p.label) for p in ours] == [(p.seq, p.label) for p in theirs]
        np.testing.assert_allclose(
            [p.probabilities["left"] for p in ours], [p.probabilities["left"] for p in theirs]
        )


def test_a_bad_request_fails_alone(recording):
    served = ServedModel(simulated_model(), merge_requests=True)
    window = recording.samples[:750]
    queries = [Query("samples", items) for items in ([window], [window, window[:5]], [window])]
    first, bad, last = ask_at_once(served, queries)
    assert isinstance(bad, InputError)
    assert first[0].probabilities == last[0].probabilities is not None


def test_requests_with_other_references_are_not_merged(recording):
    model, window = simulated_model(), recording.samples[:750]
    served = ServedModel(model, merge_requests=True)
    shifted = model.tensors["reference"] * (1 + np.eye(model.tensors["reference"].shape[-1]))
    own, other = ask_at_once(
        served, [Query("samples", [window], reference=each) for each in (None, shifted)]
    )
    [expected] = served.predictor.from_samples([window], reference=shifted)
    assert other[0].probabilities == expected.probabilities != own[0].probabilities
