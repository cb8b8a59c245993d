"""A sizing's finance as a workbook: `inputs` on one sheet, and `formulas` that read them."""
