"""The scorecard, tables, figure style and HTML pages. Knows no paper."""
