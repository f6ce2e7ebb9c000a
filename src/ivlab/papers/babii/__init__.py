"""Babii and Florens (2021)."""
