"""The arguments that choose a model."""

from typing import NamedTuple, Self

from jaxcopula.checks import MAX_ORDER, one_of, whole_number
from jaxcopula.data.assumptions import Margins, check_margins, margins_kind
from jaxcopula.data.tails import Tails, check_tails
from jaxcopula.priors import Prior, PriorLike, as_prior


class Request(NamedTuple):
    """As `fit` takes them. None leaves a choice to the model."""

    prior: Prior | None = None
    m: int | str | None = None
    margins: Margins | None = None
    basis: str | None = None
    kernel: str = "auto"
    tails: Tails = None

    @classmethod
    def checked(
        cls,
        prior: PriorLike | None = None,
        m: int | str | None = None,
        margins: Margins | None = None,
        basis: str | None = None,
        kernel: str = "auto",
        tails: Tails = None,
    ) -> Self:
        """After checking each argument on its own."""
        one_of("kernel", kernel, ("auto", "helmert"))
        if basis is not None:
            one_of("basis", basis, ("indicator", "bernstein"))
        if isinstance(m, str) and m != "average":
            raise ValueError(f'm must be a whole number or "average", not {m!r}')
        if m is not None and not isinstance(m, str):
            m = whole_number("m", m, 2, MAX_ORDER)
        check_tails(tails)
        if margins is not None:
            check_margins(margins)
        return cls(None if prior is None else as_prior(prior), m, margins, basis, kernel, tails)

    @property
    def margins_kind(self) -> str | None:
        return None if self.margins is None else margins_kind(self.margins)
