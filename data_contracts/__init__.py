"""Every table, in and out, declared once."""
