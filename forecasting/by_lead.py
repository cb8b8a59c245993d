"""Models that learn from forecast columns as old as those that they are given."""

from collections.abc import Callable
from datetime import date

from forecasting.model import Forecast, Model
from market.known import Known, Publication


class ByLead:
    """One model for each lead, so that each keeps its own fits. Without issues, there is one."""

    def __init__(self, make: Callable[[], Model]) -> None:
        self._make, first = make, make()
        self._models: dict[Publication | None, Model] = {None: first}
        self.follows_measurements: bool = getattr(first, "follows_measurements", False)
        self.runs_at_night: bool = getattr(first, "runs_at_night", False)

    def forecast(self, known: Known, day: date) -> Forecast:
        view = known.at_lead_of(day)
        if view.lead not in self._models:
            self._models[view.lead] = self._make()
        return self._models[view.lead].forecast(view, day)
