"""Device arrays that neither mix with NumPy's nor turn into them unasked.

With the real CuPy as a `shadow`, each has a twin there, and each operation must agree with CuPy's.
"""

import operator
from types import SimpleNamespace

import numpy as np

from tests.backend.gpu.standin.traffic import traffic

# All that the stand-in offers, with the keywords allowed. A test checks them against real CuPy.
METHODS = {
    "any": ("axis",), "all": (), "astype": (), "copy": (), "diagonal": ("axis1", "axis2"),
    "fill": (), "max": ("axis",), "mean": (), "min": (), "ravel": (), "reshape": (),
    "sum": ("axis",), "take": ("axis",), "transpose": (),
}  # fmt: skip
ATTRIBUTES = ("dtype", "flags", "nbytes", "ndim", "shape", "size", "strides")
FUNCTIONS = {
    "arange": ("dtype",), "ascontiguousarray": (), "clip": (), "concatenate": ("axis",),
    "count_nonzero": (), "diff": (), "empty": ("dtype",), "empty_like": (), "eye": (),
    "flatnonzero": (), "ones": (), "searchsorted": ("side",), "stack": (), "where": (),
    "zeros": ("dtype",), "zeros_like": (),
}  # fmt: skip
UFUNCS = (
    "arccos", "arctan2", "cos", "exp", "expm1", "floor", "hypot", "log", "maximum", "minimum",
    "multiply", "sin", "sqrt", "tan",
)  # fmt: skip
_ARRAYS_ONLY = {"searchsorted": 2, "where": 1, "clip": 1, "diff": 1, "flatnonzero": 1}

shadow = SimpleNamespace(cupy=None)


def wrap(values, twin=None):
    if shadow.cupy and twin is None:
        twin = shadow.cupy.empty(values.shape, values.dtype)
    traffic.allocate(values)
    return ndarray(values, twin)


def unwrap(value, side="_values"):
    if isinstance(value, ndarray):
        return getattr(value, side)
    if isinstance(value, np.ndarray):
        raise TypeError("a NumPy array was mixed with device arrays")
    if isinstance(value, list | tuple):
        return type(value)(unwrap(each, side) for each in value)
    return value


def twin_of(value):
    return unwrap(value, "_twin")


def offer(name, function, keywords=(), in_cupy=None):
    def call(*arguments, **options):
        if unknown := options.keys() - set(keywords):
            raise TypeError(f"the stand-in's {name} has no keyword {unknown}")
        joins = name in ("stack", "concatenate")
        required = arguments[0] if joins else arguments[: _ARRAYS_ONLY.get(name, 0)]
        if not all(isinstance(each, ndarray) for each in required):
            raise TypeError(f"{name} takes device arrays")
        result = function(*unwrap(arguments), **{key: unwrap(v) for key, v in options.items()})
        twin = None
        if shadow.cupy:
            real = in_cupy or getattr(shadow.cupy, name)
            twin = real(*twin_of(arguments), **{key: twin_of(v) for key, v in options.items()})
        if name == "flatnonzero":
            traffic.wait()
            return wrap(result)  # a mock device cannot know its length
        if result is None:
            return traffic.launch()
        result = np.asarray(result)
        is_new = traffic.allocate(result)
        if name.startswith("empty"):
            result.fill(np.nan if result.dtype.kind == "f" else 1)
        elif is_new or name.startswith("in place"):
            traffic.launch()
        if shadow.cupy:
            _compare(name, result, twin, None if is_new or joins else arguments[0])
        return ndarray(result, twin)

    return call


def _compare(name, values, twin, viewed):
    assert (values.dtype, values.shape) == (twin.dtype, twin.shape), name
    if viewed is not None and values.size:
        assert twin.data.mem is viewed._twin.data.mem, f"{name} is a view in NumPy only"
    assert twin.flags.c_contiguous or not values.flags.c_contiguous, name


class ndarray:
    __array_priority__ = 100
    __hash__ = None

    def __init__(self, values, twin):
        self._values, self._twin = values, twin

    def __array__(self, *_, **__):
        raise TypeError("a device array was converted to NumPy implicitly")

    def __array_ufunc__(self, ufunc, method, *arguments, **options):
        assert method == "__call__"
        return offer(ufunc.__name__, ufunc, (), ufunc)(*arguments, **options)

    def __len__(self):
        return len(self._values)

    def __iter__(self):
        return (self[k] for k in range(len(self)))

    def __getitem__(self, key):
        return _get(self, _index(key))

    def __setitem__(self, key, value):
        _set(self, _index(key), value)

    @property
    def T(self):
        return self.transpose()

    def set(self, values):
        assert (values.dtype, values.shape) == (self.dtype, self.shape)
        traffic.uploads.append(values.size)
        traffic.wait()
        self._values[...] = values
        if shadow.cupy:
            self._twin.set(values)


def _index(key):
    parts = key if isinstance(key, tuple) else (key,)
    if any(isinstance(part, ndarray) and (part.dtype == bool or not part.ndim) for part in parts):
        raise TypeError("a mask or a device scalar as an index would synchronise")
    # In CuPy one entry is a view too.
    return (*parts, ...) if all(isinstance(part, int) for part in parts) else parts


def _scalar(kind):
    def convert(self):
        traffic.wait()
        traffic.downloads.append(1)
        if shadow.cupy:
            kind(self._twin)
        return kind(self._values.item())

    return convert


def _both(name, function, keywords=()):
    return offer(name, function, keywords, function)


_get, _set = _both("getitem", operator.getitem), _both("setitem", operator.setitem)
for _name, _keywords in METHODS.items():
    _method = lambda self, *given, name=_name, **options: getattr(self, name)(*given, **options)  # noqa: E731
    setattr(ndarray, _name, _both(f"{_name} method", _method, _keywords))
for _name in ATTRIBUTES:
    setattr(ndarray, _name, property(lambda self, name=_name: getattr(self._values, name)))
for _kind in (bool, float, int):
    setattr(ndarray, f"__{_kind.__name__}__", _scalar(_kind))
for _name in ("neg", "abs", "invert", "lt", "le", "gt", "ge", "eq", "ne"):
    setattr(ndarray, f"__{_name}__", _both(_name, getattr(operator, _name)))
for _name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "and", "or"):
    _function = getattr(operator, f"__{_name}__")
    setattr(ndarray, f"__{_name}__", _both(_name, _function))
    setattr(ndarray, f"__r{_name}__", _both(_name, lambda a, b, f=_function: f(b, a)))
    setattr(
        ndarray, f"__i{_name}__", _both(f"in place {_name}", getattr(operator, f"__i{_name}__"))
    )
