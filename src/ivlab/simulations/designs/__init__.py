"""Shipped designs. Each is written as a user would write one, and is named by its file."""
