"""From users' files to a case."""
