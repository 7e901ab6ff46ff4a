"""One reader for each form in which a network comes."""
