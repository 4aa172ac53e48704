"""Finished pieces of a study, in a folder that several processes may share."""

import os
from pathlib import Path

import numpy as np

from jaxcopula._core.fingerprint import fingerprint, package_fingerprint
from jaxcopula.files import replacing


class Checkpoints:
    """Arrays, each named by a digest of everything it depends on. Without a folder, nothing is kept."""

    def __init__(self, folder: str | os.PathLike[str] | None) -> None:
        self.folder = None if folder is None else Path(folder)
        if self.folder:
            self.folder.mkdir(parents=True, exist_ok=True)

    def key(self, *settings: object) -> str:
        return fingerprint((package_fingerprint(), settings)) if self.folder else ""

    def load(self, key: str) -> np.ndarray | None:
        """None for a piece that is missing or damaged, and so has to be computed."""
        try:
            return np.load(self.folder / f"{key}.npy", allow_pickle=False) if self.folder else None
        except (FileNotFoundError, EOFError, ValueError):
            return None

    def save(self, key: str, array: np.ndarray) -> None:
        if self.folder:
            with replacing(self.folder / f"{key}.npy") as file:
                np.save(file, array)
