"""Whether a plan holds, by AC power flow."""
