"""Rules and records: the calendar, bids, settlement, the table, and what is known when.

The layers above mostly use `calendar.Timeline`, `known.Known`, `bids.Curve`, `settlement.settle`
and `errors.InputError`.
"""
