"""The battery and the decisions: bidders, real-time controllers, engines and the SDP.

The simulator mostly uses `strategy.Strategy`, `site.Site`, `battery.Battery` and `site.Command`.
"""
