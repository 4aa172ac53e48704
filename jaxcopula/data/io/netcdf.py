"""The variables of a NetCDF file that run along one dimension."""

import io
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from typing import TYPE_CHECKING

import numpy as np

from jaxcopula.data.io.column import Column, Wanted
from jaxcopula.data.io.decoding import reporting_damage
from jaxcopula.data.io.limits import require_shape

if TYPE_CHECKING:
    import xarray

_HDF5 = b"\x89HDF\r\n\x1a\n"
SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", _HDF5)
# What the format leaves in an entry that was never written, unless the variable has a fill value of its own.
_DEFAULT_FILLS = {"f": 9.969209968386869e36, "i2": -32767, "i4": -2147483647, "u2": 65535, "u4": 4294967295}


class NetCDF:
    """A `Source`. Its rows run along the dimension that most variables have alone, once those of length 1 are gone."""

    has_header = True

    def __init__(self, content: bytes) -> None:
        if content.startswith(b"CDF\x05"):
            raise ValueError("the file is NetCDF in its CDF-5 form; convert it to NetCDF-4, as `nccopy -k nc4` does")
        engine = "h5netcdf" if content.startswith(_HDF5) else "scipy"
        try:
            import xarray

            for name in ("h5netcdf", "h5py") * (engine != "scipy"):
                import_module(name)
        except ImportError:
            raise ValueError('reading NetCDF needs xarray and h5netcdf: pip install ".[netcdf]"') from None
        with reporting_damage("NetCDF file"):
            self._file = xarray.open_dataset(io.BytesIO(content), engine=engine, decode_cf=False).squeeze()
        series = {str(name): one for name, one in self._file.variables.items() if one.ndim}
        lone = Counter(one.dims[0] for name, one in series.items() if one.ndim == 1 and name not in self._file.dims)
        if not lone:
            sizes = ", ".join(f"{name} ({size})" for name, size in self._file.sizes.items()) or "none"
            raise ValueError(
                f"the NetCDF file has no variable along a single dimension; its dimensions are {sizes}. Choose a place "
                "with xarray's `sel`, and pass those series"
            )
        self._along = max(lone, key=lambda name: (lone[name], self._file.sizes[name]))
        self.names, self.other_names = list(series), list[list[str]]()
        self.dated = [place for place, one in enumerate(series.values()) if " since " in str(one.attrs.get("units"))]

    def columns(self, wanted: list[Wanted], sift: bool) -> Iterator[Column]:
        require_shape(self._file.sizes[self._along], len(wanted))
        for position, name, codes, raw in wanted:
            variable = self._file.variables[self.names[position]]
            if variable.dims != (self._along,) or variable.dtype.kind not in "biuf":
                kind = "text" if variable.dtype.kind not in "biuf" else f"along {', '.join(map(str, variable.dims))}"
                yield Column(
                    name, np.empty(0), f"{name!r} is {kind}, and no series of numbers along {self._along}", kind
                )
                continue
            if raw and position in self.dated:
                yield Column(name, _times(variable, name))
                continue
            with reporting_damage("NetCDF file"):
                values = codes.blank(_decoded(variable))
            kind = "dates" if position in self.dated else "coordinate" if self.names[position] == self._along else ""
            yield Column(name, values, kind=kind or ("empty" if np.isnan(values).all() else None))


def _times(variable: "xarray.Variable", name: str) -> np.ndarray:
    import xarray

    with suppress(ValueError, OverflowError, ImportError):
        if (times := xarray.decode_cf(xarray.Dataset({"x": variable}))["x"].values).dtype.kind == "M":
            return times
    calendar, units = variable.attrs.get("calendar", "standard"), variable.attrs["units"]
    raise ValueError(f"{name!r} counts {units} in the {calendar} calendar, which gives no ordinary dates")


def _decoded(variable: "xarray.Variable") -> np.ndarray:
    """Unpacked, with NaN for fill values and for those outside the valid range, which is in the stored units."""
    import xarray

    stored, about = variable.values, variable.attrs
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of several fill values, all of which it masks
        decoded = xarray.decode_cf(xarray.Dataset({"x": variable}), decode_times=False, decode_timedelta=False)
    values = np.array(decoded["x"], np.float64)
    low, high = about.get("valid_range", (about.get("valid_min", -np.inf), about.get("valid_max", np.inf)))
    if "_Unsigned" not in about:
        values[(stored < float(low)) | (stored > float(high))] = np.nan
    fill = _DEFAULT_FILLS.get(stored.dtype.kind, _DEFAULT_FILLS.get(stored.dtype.str[1:]))
    if fill is not None and "_FillValue" not in about:
        values[stored == stored.dtype.type(fill)] = np.nan
    return values
