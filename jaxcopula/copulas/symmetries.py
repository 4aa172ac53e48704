"""The rotations and reflections of the square. Each is a number from 0 to 7, whose bits say what it does, in order."""

import numpy as np

FLIP_ROWS, FLIP_COLUMNS, TRANSPOSE = 1, 2, 4
ALL = tuple(range(8))
REFLECTIONS = ALL[:4]  # all that an exchangeable copula needs
TO_CORNERS = (0, FLIP_COLUMNS, FLIP_ROWS, FLIP_ROWS | FLIP_COLUMNS)  # from the lower one, in the order of `Corners`


def rotated(table: np.ndarray, rotation: int) -> np.ndarray:
    """A view of a table whose rows belong to u, or of a stack of them."""
    table = table[..., ::-1, :] if rotation & FLIP_ROWS else table
    table = table[..., ::-1] if rotation & FLIP_COLUMNS else table
    return table.swapaxes(-1, -2) if rotation & TRANSPOSE else table


def orders(size: int) -> np.ndarray:
    """(8, size^2): a flat table's cells, in the order that each rotation gives them."""
    cells = np.arange(size**2, dtype=np.int32).reshape(size, size)
    return np.array([rotated(cells, rotation).ravel() for rotation in ALL])


def _composed(first: int, second: int) -> int:
    corners = np.arange(4).reshape(2, 2)
    return next(
        rotation for rotation in ALL if (rotated(corners, rotation) == rotated(rotated(corners, first), second)).all()
    )


THEN = np.array([[_composed(first, second) for second in ALL] for first in ALL])  # by the first rotation and the second
INVERSE = THEN.argmin(1)
# By rotation, the anticlockwise turn that takes the lower corner to the same place.
DEGREES = np.array([(0, 270, 90, 180)[rotated(np.eye(1, 4).reshape(2, 2), rotation).argmax()] for rotation in ALL])
