"""The files that go to the markets, and the reports of trades that come back."""
