"""What devices do by themselves, and what customers have agreed to."""
