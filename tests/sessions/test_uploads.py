from rtspd.sessions.jobs.queue import Uploads


def test_a_sweep_spares_what_another_service_holds(tmp_path):
    ours = Uploads(tmp_path)
    waiting = ours.new()
    (tmp_path / "abandoned").mkdir()

    Uploads(tmp_path).sweep()
    assert list(tmp_path.glob("*/")) == [waiting]
    ours.remove(waiting)
    assert not list(tmp_path.iterdir())
