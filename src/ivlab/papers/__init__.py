"""One package per paper: its designs, tables, figures and claims."""
