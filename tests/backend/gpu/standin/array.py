"""Device arrays that neither mix with NumPy's nor turn into them unasked."""

import operator

import numpy as np

# All that the stand-in offers, with the keywords allowed. A test checks them against real CuPy.
METHODS = {
    "any": ("axis",), "all": (), "astype": (), "copy": (), "diagonal": ("axis1", "axis2"),
    "fill": (), "max": ("axis",), "mean": (), "min": (), "ravel": (), "reshape": (),
    "sum": ("axis",), "take": ("axis",), "transpose": (),
}  # fmt: skip
ATTRIBUTES = ("T", "dtype", "flags", "nbytes", "ndim", "shape", "size")
FUNCTIONS = {
    "arange": ("dtype",), "ascontiguousarray": (), "clip": (), "concatenate": ("axis",),
    "count_nonzero": (), "diff": (), "empty": ("dtype",), "empty_like": (), "eye": (),
    "flatnonzero": (), "ones": (), "searchsorted": ("side",), "stack": (), "where": (),
    "zeros": ("dtype",), "zeros_like": (),
}  # fmt: skip
UFUNCS = (
    "arccos", "arctan2", "cos", "exp", "expm1", "hypot", "maximum", "minimum", "multiply", "sin",
    "sqrt", "tan",
)  # fmt: skip
_ARRAYS_ONLY = {"searchsorted": 2, "where": 1, "clip": 1, "diff": 1, "flatnonzero": 1}


class OutOfMemoryError(MemoryError):
    __module__ = "cupy.cuda.memory"


class Traffic:
    def reset(self):
        self.downloads, self.uploads = [], []  # the entries of each transfer
        self.synchronisations = self.launches = 0
        self.allocations_left = None

    def allocate(self, size):
        if self.allocations_left is not None:
            self.allocations_left -= 1
            if self.allocations_left < 0:
                raise OutOfMemoryError(
                    f"Out of memory allocating {size:,} bytes (so far: 0 bytes)."
                )


traffic = Traffic()
traffic.reset()


def wrap(value):
    return ndarray(np.asarray(value)) if isinstance(value, np.ndarray | np.generic) else value


def unwrap(value):
    if isinstance(value, ndarray):
        return value._values
    if isinstance(value, np.ndarray):
        raise TypeError("a NumPy array was mixed with device arrays")
    if isinstance(value, list | tuple):
        return type(value)(map(unwrap, value))
    return value


def offer(name, function, keywords):
    def call(*arguments, **options):
        if unknown := options.keys() - set(keywords):
            raise TypeError(f"the stand-in's {name} has no keyword {unknown}")
        required = (
            arguments[0]
            if name in ("stack", "concatenate")
            else arguments[: _ARRAYS_ONLY.get(name, 0)]
        )
        if not all(isinstance(each, ndarray) for each in required):
            raise TypeError(f"{name} takes device arrays")
        result = function(*unwrap(arguments), **{key: unwrap(v) for key, v in options.items()})
        if name in ("empty", "empty_like", "zeros", "zeros_like"):
            traffic.allocate(result.nbytes)
        if name.startswith("empty") and result.dtype.kind == "f":
            result.fill(np.nan)
        traffic.synchronisations += name == "flatnonzero"
        return wrap(result)

    return call


class ndarray:
    __array_priority__ = 100
    __hash__ = None

    def __init__(self, values):
        self._values = values

    def __array__(self, *_, **__):
        raise TypeError("a device array was converted to NumPy implicitly")

    def __array_ufunc__(self, ufunc, method, *arguments, **options):
        assert method == "__call__"
        assert not options
        return wrap(ufunc(*unwrap(arguments)))

    def __len__(self):
        return len(self._values)

    def __iter__(self):
        return (self[k] for k in range(len(self)))

    def __getitem__(self, key):
        return wrap(self._values[_index(key)])

    def __setitem__(self, key, value):
        self._values[_index(key)] = unwrap(value)


def _index(key):
    for part in key if isinstance(key, tuple) else [key]:
        if isinstance(part, ndarray) and (part.dtype == bool or not part.ndim):
            raise TypeError("a mask or a device scalar as an index would synchronise")
    return unwrap(key)


def _scalar(kind):
    def convert(self):
        traffic.synchronisations += 1
        traffic.downloads.append(1)
        return kind(self._values.item())

    return convert


def _in_place(function):
    def apply(self, other):
        function(self._values, unwrap(other))
        return self

    return apply


for _name, _keywords in METHODS.items():
    setattr(ndarray, _name, offer(_name + " method", getattr(np.ndarray, _name), _keywords))
for _name in ATTRIBUTES:
    setattr(ndarray, _name, property(lambda self, name=_name: wrap(getattr(self._values, name))))
for _kind in (bool, float, int):
    setattr(ndarray, f"__{_kind.__name__}__", _scalar(_kind))
for _name in ("neg", "abs", "invert", "lt", "le", "gt", "ge", "eq", "ne"):
    setattr(ndarray, f"__{_name}__", offer(_name, getattr(operator, _name), ()))
for _name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "and", "or"):
    _function = getattr(operator, f"__{_name}__")
    setattr(ndarray, f"__{_name}__", offer(_name, _function, ()))
    setattr(ndarray, f"__r{_name}__", offer(_name, lambda a, b, f=_function: f(b, a), ()))
    setattr(ndarray, f"__i{_name}__", _in_place(getattr(operator, f"__i{_name}__")))
