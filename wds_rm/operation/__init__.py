"""Rolling-horizon planning, savings studies and live operation."""
