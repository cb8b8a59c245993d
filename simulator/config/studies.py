"""Settings of the three further studies."""

from simulator.config.section import Section


class HedgeSection(Section):
    pass


class IncomeLossSection(Section):
    pass


class SystemSection(Section):
    pass
