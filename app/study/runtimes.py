"""Opens the runtime that the settings name."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import Thread

from ...conf.schema import RuntimeSettings
from ...coordination.runtime.base import Runtime
from ...coordination.runtime.local import LocalRuntime


def make_runtime(settings: RuntimeSettings) -> Runtime:
    """It starts when first used, so a run that needs no agents never waits for Ray."""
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


@contextmanager
def open_runtime(settings: RuntimeSettings) -> Iterator[Runtime]:
    runtime = make_runtime(settings)
    try:
        yield runtime
    finally:
        runtime.close()


class Runtimes:
    """Keeps one runtime open for as long as successive runs ask for the same."""

    def __init__(self) -> None:
        self._open: tuple[RuntimeSettings, Runtime] | None = None
        self._starting: Thread | None = None

    def start_early(self, settings: RuntimeSettings) -> None:
        """Lets an embedded Ray start while the study is built, which takes about as long."""
        runtime = self.get(settings)

        def start() -> None:
            # The solve starts the runtime again if this fails, and reports the cause.
            with suppress(Exception):
                runtime.start()

        if settings.kind == "ray" and settings.address is None:
            self._starting = Thread(target=start, name="ray start", daemon=True)
            self._starting.start()

    def get(self, settings: RuntimeSettings) -> Runtime:
        if self._open is None or self._open[0] != settings:
            self.close()
            self._open = settings, make_runtime(settings)
        return self._open[1]

    def close(self) -> None:
        if self._starting:
            self._starting.join()
        if self._open:
            runtime, self._open = self._open[1], None
            runtime.close()
