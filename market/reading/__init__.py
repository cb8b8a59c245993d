"""One reader for time series in any file that a publisher, a logger or a spreadsheet writes.

A file passes through `files` (bytes to cells), `layout` (cells to named columns), `timing` (columns
to instants) and `numbers` (text to values). `reader` joins these, and `units` and `align` bring
several series to one table.
"""
