"""Workbooks: .xlsx, .xls and .ods. python-calamine reads the values, and `styles` what it drops."""
