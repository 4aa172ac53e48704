"""The container of a saved fit: an uncompressed zip of one JSON header and NumPy arrays."""

import json
import math
import os
import zipfile
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy

from jaxcopula._core.arrays import read_only
from jaxcopula.files import replacing

HEADER = "header.json"
MOST_HEADER_BYTES = 2**23

Header = dict[str, Any]  # JSON
Arrays = dict[str, np.ndarray]


def write(path: str | os.PathLike[str], header: Header, arrays: dict[str, np.ndarray]) -> None:
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(HEADER), json.dumps(header, allow_nan=False, indent=1))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                npy.write_array(member, np.asarray(array), (1, 0), allow_pickle=False)


class Reader:
    """Nothing is compressed, so the size of the file bounds all that reading it allocates."""

    def __init__(self, file: BinaryIO) -> None:
        self._archive = zipfile.ZipFile(file)
        self._size = os.fstat(file.fileno()).st_size

    def header(self) -> Header:
        if self._archive.getinfo(HEADER).file_size > MOST_HEADER_BYTES:
            raise ValueError("its header is too large")
        with self._archive.open(HEADER) as member:
            return json.loads(member.read(MOST_HEADER_BYTES))

    def arrays(self, names: list[str]) -> dict[str, np.ndarray]:
        members = {name: self._archive.getinfo(f"{name}.npy") for name in names}
        if sum(info.file_size for info in members.values()) > self._size:
            raise ValueError("it declares more data than it holds")
        return {name: self._array(info) for name, info in members.items()}

    def _array(self, info: zipfile.ZipInfo) -> np.ndarray:
        with self._archive.open(info) as member:
            npy.read_magic(member)
            shape, _, dtype = npy.read_array_header_1_0(member)
            if dtype.kind not in "biuf":
                raise ValueError(f"{info.filename} does not hold numbers")
            if member.tell() + math.prod(shape) * dtype.itemsize != info.file_size:
                raise ValueError(f"{info.filename} declares the shape {shape}, which is not what it holds")
            member.seek(0)
            return read_only(npy.read_array(member, allow_pickle=False))  # to the last byte, so the checksum is tested
