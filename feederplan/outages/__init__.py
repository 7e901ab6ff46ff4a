"""A network in an outage: its resupply, and its reliability. Nothing is planned here."""
