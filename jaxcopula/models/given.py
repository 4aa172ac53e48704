"""What a single fit was given, with any events and covariates taken apart; and how those are put back on its record."""

from dataclasses import dataclass
from typing import Any, Self

from jaxcopula._core.driver import Options
from jaxcopula.data import trends
from jaxcopula.data.assumptions import Margins
from jaxcopula.data.covariates import Covariate, Covariates, as_table, covariates_of, split_covariates
from jaxcopula.data.dataset import Dataset
from jaxcopula.data.dated.table import Events
from jaxcopula.data.design import About
from jaxcopula.data.order import is_sorted_by_a_value
from jaxcopula.models import dated
from jaxcopula.models.base import Request
from jaxcopula.models.options import FitOptions, run_options
from jaxcopula.models.record import Fitted
from jaxcopula.models.sampling import Lengths
from jaxcopula.models.varying.model import Acting, Variation


@dataclass(frozen=True)
class Given:
    """`keywords` are the arguments as they came, where they are not the defaults."""

    data: Any  # a table of any library
    request: Request
    about: About
    keywords: dict[str, object]
    events: Events | None
    covariates: list[Covariate]
    asked: Covariates
    acting: Acting

    @classmethod
    def of(cls, data: object, request: Request, about: About, asked: Covariates, acting: Acting) -> Self:
        keywords = {name: x for name, x in request._asdict().items() if x is not Request._field_defaults[name]}
        keywords |= about._asdict() | {
            "prior": request.prior and request.prior.label,
            "covariates": asked,
            "effects": acting,
        }
        if acting is not None and asked is None:
            raise ValueError("effects= says where covariates act, so it needs covariates=")
        events, covariates = data if isinstance(data, Events) else None, []
        if events is not None:
            data = dated.table_of(events, about, request.per_year)
            if request.margins_kind in (None, "rank", "empirical"):
                request = request._replace(tails=dated.tails_of(events, request.tails, asked is not None))
            about = about._replace(serial=about.serial or False, missing=[])
            covariates = [] if asked is None else covariates_of(events, asked, events.rows[0])
        elif asked is not None:
            data, covariates = split_covariates(data, asked, about.missing)
        about = about._replace(covariates=as_table(covariates)) if covariates else about
        return cls(data, request, about, keywords, events, covariates, asked, acting)

    def variation(
        self, rows: Dataset, assumed: Margins | None, lengths: Lengths, options: FitOptions
    ) -> Variation | None:
        if not self.covariates:
            return None
        run = Options.resolve(run_options(options), **lengths._asdict())
        if not run.keep_draws or run.statistic is not None:
            raise ValueError("a fit with covariates needs its draws, and has no single matrix for a statistic")
        return Variation(rows, self.covariates, self.acting, self.request, assumed, run.chains * run.draws, run.seed)

    def finished(self, record: Fitted, rows: Dataset, variation: Variation | None) -> Fitted:
        events = self.events
        if variation is not None:
            watched = None
            if events is not None and not events.kind.startswith("annual"):
                watched = events.trace.years, covariates_of(events, self.asked, events.trace.times)
            record = variation.attached(record, watched)
        elif events is not None:
            trends.warn_of_trend_in(events)
        elif self.about.serial or self.about.serial is None and not is_sorted_by_a_value(rows.values):
            trends.warn_of_trends([rows])
        return (
            record
            if events is None
            else dated.with_events(record, events, record.settings.chains * record.settings.draws)
        )
