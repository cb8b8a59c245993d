"""Forecasts of power and prices, made from a `Known` view alone.

The layers above mostly use `model.Model`, `forecaster.Forecaster`, `outlook.Outlook` and
`outlook_tree.TreeForecaster`.
"""
