"""The stand-in's devices, events, streams and graphs."""

from time import perf_counter

from tests.backend.gpu.standin.array import shadow
from tests.backend.gpu.standin.traffic import traffic

MEMORY = 8 * 2**30


class Device:
    mem_info = (MEMORY, MEMORY)
    compute_capability = "89"

    def __init__(self, device):
        self.id = device

    def __enter__(self):
        return self

    def __exit__(self, *_):
        return False

    def use(self):
        pass

    def synchronize(self):
        traffic.wait()


class Event:
    """It is done only once the host has waited for later work."""

    def record(self):
        assert traffic.capture is None
        self.time, self._waits = perf_counter(), traffic.synchronisations

    @property
    def done(self):
        return traffic.synchronisations != self._waits

    def synchronize(self):
        traffic.wait()


def get_elapsed_time(start, end):
    return 1000 * (end.time - start.time)


class Stream:
    def __init__(self, non_blocking):
        self._twin = shadow.cupy and shadow.cupy.cuda.Stream(non_blocking=non_blocking)
        self._is_current = False

    def __enter__(self):
        self._is_current = True
        return self._twin and self._twin.__enter__()

    def __exit__(self, *error):
        self._is_current = False
        return self._twin and self._twin.__exit__(*error)

    def begin_capture(self):
        assert self._is_current
        traffic.capture = []
        if self._twin:
            self._twin.begin_capture()

    def end_capture(self):
        launches, traffic.capture = traffic.capture, None
        return Graph(launches, self._twin and self._twin.end_capture())


class Graph:
    """Like CUDA's, it holds the addresses of arrays and does not keep them alive."""

    def __init__(self, launches, twin):
        self._launches, self._twin = launches, twin

    def launch(self):
        traffic.launch()
        if self._twin:
            self._twin.launch()
        for launch in self._launches:
            launch()
