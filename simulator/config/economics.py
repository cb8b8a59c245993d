"""What a battery costs to own, and how money is discounted."""

from simulator.config.section import Section


class EconomicsSection(Section):
    pass
