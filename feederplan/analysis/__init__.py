"""The answers that come with every plan: reasons, baselines and hosting capacity."""
