"""How a prior or a fit names a family: "gumbel", or "gumbel 180" for one that is rotated as by `Rotated`."""

import re

UNROTATED = ("gaussian", "student", "frank", "diamond")  # their rotations are members of the same family
FAMILY_NAMES = (
    *UNROTATED,
    *("clayton", "gumbel", "joe", "bb1", "bb6", "bb7", "bb8", "tawn"),
    *("skewed gaussian", "skewed frank", "frontier", "shock"),
)


def is_family(name: str) -> bool:
    return _parts(name)[0] in FAMILY_NAMES


def standard_name(name: object) -> str:
    """As a fit would print it, after checking it."""
    if not isinstance(name, str) or not is_family(name):
        raise ValueError(f"there is no family {name!r}; choose from {', '.join(FAMILY_NAMES)}")
    family, degrees = _parts(name)
    if degrees and family in UNROTATED:
        raise ValueError(f"the {family} family holds its own rotations, so ask for {family!r} and not {name!r}")
    if degrees not in (0, 90, 180, 270):
        raise ValueError(f"a family can be rotated by 90, 180 or 270 degrees, not as in {name!r}")
    return joined(family, degrees)


def joined(family: str, degrees: int) -> str:
    return f"{family} {degrees}" if degrees and family not in UNROTATED else family


def transposed(text: str) -> str:
    """With each name in it as it would be if the two columns were swapped."""
    return re.sub(r"(?<=\w )(90|270)\b", lambda degrees: str(360 - int(degrees[0])), text)


def _parts(name: str) -> tuple[str, int]:
    *words, last = name.lower().split() or [""]
    return (" ".join(words), int(last)) if last.isdecimal() else (" ".join([*words, last]), 0)
