"""Opens the runtime that the settings name."""

from contextlib import suppress
from threading import Thread
from typing import Self

from ...conf.schema import RuntimeSettings
from ...coordination.runtime.base import Runtime
from ...coordination.runtime.local import LocalRuntime


def make_runtime(settings: RuntimeSettings) -> Runtime:
    """Return a runtime that starts when it is first used, so a run that needs no agents never waits for Ray."""
    if settings.kind == "local":
        return LocalRuntime(settings.threads)
    from ...coordination.runtime.ray.runtime import RayRuntime

    return RayRuntime(
        settings.address,
        shards=settings.shards,
        one_agent_per_actor=settings.one_agent_per_actor,
        pin=settings.pin,
        pin_dso=settings.pin_dso,
        timeout_seconds=settings.timeout_seconds,
    )


class Runtimes:
    """Keeps one runtime open for as long as successive runs ask for the same, and closes it at the end of a `with`.

    With `start_early`, an embedded Ray starts in a thread while the study is built, which takes about as long.
    """

    def __init__(self, start_early: bool = False) -> None:
        self._start_early = start_early
        self._settings: RuntimeSettings | None = None
        self._runtime: Runtime | None = None
        self._starting: Thread | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def prepare(self, settings: RuntimeSettings) -> None:
        """Take note that this runtime will soon be needed."""
        if not self._start_early:
            return
        runtime = self.get(settings)

        def start() -> None:
            # The solve starts the runtime again if this fails, and reports the cause.
            with suppress(Exception):
                runtime.start()

        if settings.kind == "ray" and settings.address is None:
            self._starting = Thread(target=start, name="ray start", daemon=True)
            self._starting.start()

    def get(self, settings: RuntimeSettings) -> Runtime:
        """Return the open runtime if it has these settings, and otherwise close it and make another."""
        if self._runtime is None or self._settings != settings:
            self.close()
            self._runtime = make_runtime(settings)
            self._settings = settings
        return self._runtime

    def close(self) -> None:
        """Close the open runtime, once it has finished starting."""
        if self._starting:
            self._starting.join()
        runtime = self._runtime
        self._runtime = None
        if runtime is not None:
            runtime.close()
