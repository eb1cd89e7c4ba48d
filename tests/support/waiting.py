import time


def wait_for(condition, timeout_s=60.0, what="the condition"):
    """Poll until `condition()` is truthy, and return its value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what} after {timeout_s:g} s"
        time.sleep(0.01)
    return value
