"""Cells to typed columns. It opens no file, so studies use it on the DataFrames they are given."""
