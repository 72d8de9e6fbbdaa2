"""What a device would have been asked to do."""

import weakref

import numpy as np


class OutOfMemoryError(MemoryError):
    __module__ = "cupy.cuda.memory"


class Traffic:
    """A launch is a kernel, a graph, or a copy or fill on the device. A download is a wait."""

    def __init__(self):
        self.held = 0  # bytes
        self.capture = None  # the launches of a graph that is being recorded
        self._owners = set()
        self.reset()

    def reset(self):
        self.downloads, self.uploads = [], []  # the entries of each transfer
        self.synchronisations = self.launches = 0
        self.most_held = self.held
        self.allocations_left = None

    def launch(self):
        assert self.capture is None, "only our own kernels may be recorded"
        self.launches += 1

    def wait(self):
        assert self.capture is None, "a wait cannot be recorded"
        self.synchronisations += 1

    def allocate(self, values):
        """Returns whether they are new, and so no view."""
        while isinstance(values.base, np.ndarray):
            values = values.base
        if id(values) in self._owners:
            return False
        size = -(-values.nbytes // 512) * 512  # as CuPy's pool rounds
        if self.allocations_left is not None:
            self.allocations_left -= 1
            if self.allocations_left < 0:
                raise OutOfMemoryError(f"Out of memory allocating {size:,} bytes (so far: 0).")
        self._owners.add(id(values))
        self.held += size
        self.most_held = max(self.most_held, self.held)
        weakref.finalize(values, self._free, id(values), size)
        return True

    def _free(self, owner, size):
        self._owners.discard(owner)
        self.held -= size


traffic = Traffic()
