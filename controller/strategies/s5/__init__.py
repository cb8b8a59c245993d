"""S5, the recommended strategy. Every decision starts from the `inputs`.

`auction`, `continuous` and `reserve` bid in those markets, and `controller` steers in real time.
"""
