"""Settings of the live controller and the mock plant."""

from simulator.config.section import Section


class ScadaSection(Section):
    pass
