"""The algorithms that find a plan and its bounds. They name no measure."""
