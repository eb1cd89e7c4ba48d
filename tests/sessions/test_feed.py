import asyncio

import pytest

from rtspd.engine.prediction import Prediction
from rtspd.errors import LimitError
from rtspd.sessions.feed import Feed
from rtspd.sessions.spec import SessionLimits


def add(feed, numbers):
    for seq in numbers:
        feed.add_prediction(Prediction.refusal(seq, 0.0, "warming_up", "", "m:1"))


def drain(subscription):
    async def read():
        return [event.data["seq"] async for event in subscription]

    subscription.close()
    return asyncio.run(read())


def test_history_is_bounded_and_paged():
    feed = Feed(SessionLimits(history=5))
    add(feed, [0, 1, 2, 3, 10, 11, 12])
    pages = [feed.predictions(*page) for page in [(-1, 2), (5, 9), (None, 2), (12, 9)]]
    assert [[p.seq for p in page] for page in pages] == [[2, 3], [10, 11, 12], [11, 12], []]


def test_resuming_neither_repeats_nor_skips():
    feed = Feed(SessionLimits(client_queue=4))
    add(feed, range(20))
    subscription = feed.subscribe({"prediction"}, after=6)
    add(feed, range(20, 23))
    assert drain(subscription) == list(range(7, 23))


def test_a_client_that_never_reads_keeps_only_the_newest():
    feed = Feed(SessionLimits(client_queue=4))
    stalled = feed.subscribe({"prediction"})
    add(feed, range(100))
    assert (stalled.dropped, drain(stalled)) == (96, [96, 97, 98, 99])


def test_clients_are_limited_and_display_data_is_wanted_only_while_one_asks():
    feed = Feed(SessionLimits(clients=1))
    with feed.subscribe({"signal"}):
        assert feed.wants("signal")
        with pytest.raises(LimitError, match=r"limits\.clients"):
            feed.subscribe({"prediction"})
    assert not feed.wants("signal")
    assert drain(feed.subscribe({"prediction"})) == []
