"""Borrowing SPICE, which has one set of loaded kernels a process and is not thread-safe."""

import contextlib
import os
import threading
from collections.abc import Iterator

import spiceypy

LOCK = threading.RLock()
_MAX_VARIABLES = 26003  # the capacity of SPICE's pool


@contextlib.contextmanager
def loaded(*kernels: str | os.PathLike[str]) -> Iterator[None]:
    """Hold the lock with these SPK and text kernels on top, then put everything back."""
    with LOCK, contextlib.ExitStack() as stack:
        stack.enter_context(spiceypy.found_check())
        for path in [os.fspath(kernel) for kernel in kernels]:
            is_binary = spiceypy.getfat(path)[0] == "DAF"
            stack.enter_context(_spk_on_top(path) if is_binary else _text_on_top(path))
        yield


@contextlib.contextmanager
def _spk_on_top(path: str) -> Iterator[None]:
    already_open = _handle(path) == _handle(path)  # a closed file gets a new handle
    handle = spiceypy.spklef(path)
    try:
        yield
    finally:
        if already_open:
            _restore_priorities()
        else:
            spiceypy.spkuef(handle)


def _handle(path: str) -> int:
    handle = spiceypy.dafopr(path)
    spiceypy.dafcls(handle)
    return handle


def _restore_priorities() -> None:
    """Loading a file again moves it to the top, so load the user's files again in their order."""
    for index in range(spiceypy.ktotal("SPK")):
        spiceypy.spklef(spiceypy.kdata(index, "SPK")[0])


@contextlib.contextmanager
def _text_on_top(path: str) -> Iterator[None]:
    # Not furnsh and unload: unloading a text kernel wipes the variables that a user set by hand.
    before = _variables()
    try:
        spiceypy.ldpool(path)
        yield
    finally:
        for name, values in _variables().items():
            if name not in before:
                spiceypy.dvpool(name)
            elif values != before[name]:
                put = spiceypy.pcpool if isinstance(before[name][0], str) else spiceypy.pdpool
                put(name, before[name])


def _variables() -> dict[str, list]:
    try:
        names = spiceypy.gnpool("*", 0, _MAX_VARIABLES, 33)
    except spiceypy.NotFoundError:
        return {}
    return {name: _values(name) for name in names}


def _values(name: str) -> list:
    count, kind = spiceypy.dtpool(name)[:2]
    return list((spiceypy.gcpool if kind == "C" else spiceypy.gdpool)(name, 0, count))
