"""Planning for outages: N-1 security, and the cost of lost load."""
