import threading

import jax
import pytest

from fddc_jax.runtime import threads


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(threads, "CORES", 2)
    token = threads._HAS_SPARE_CORES.set(True)
    yield
    threads._HAS_SPARE_CORES.reset(token)


def test_lines_come_in_the_tasks_order_whichever_ends_first():
    heard, second_is_done = [], threading.Event()

    def first(tell):
        assert second_is_done.wait(60)
        tell("a")
        return 1

    def second(tell):
        tell("b")
        second_is_done.set()
        return 2

    def listen(line):
        heard.append((line, threading.current_thread()))

    assert threads.as_if_in_turn([(first, listen), (second, listen)]) == [1, 2]
    assert heard == [(line, threading.current_thread()) for line in "ab"]


def test_an_interruption_ends_the_tasks_and_starts_no_more():
    started = []

    def endless(tell):
        started.append(True)
        while True:
            tell("still going")

    def interrupt(line):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        threads.as_if_in_turn([(endless, interrupt)] * 5)
    assert len(started) <= 2


def test_the_first_tasks_error_is_the_one_raised():
    def failing(error):
        def task(tell):
            raise error

        return task, print

    with pytest.raises(KeyError):
        threads.as_if_in_turn([failing(KeyError()), failing(ValueError())])


def test_traced_work_stays_on_its_thread():
    def twice(x):
        assert threads.in_background(threading.current_thread)() is threading.current_thread()
        return threads.in_background(lambda: 2 * x)()

    assert jax.grad(twice)(1.0) == 2
    assert threads.in_background(threading.current_thread)() is not threading.current_thread()
