"""Settings of the long-run valuation."""

from simulator.config.section import Section


class ValueSection(Section):
    pass
