"""Bytes, text and units from users' files, within the size limits."""
