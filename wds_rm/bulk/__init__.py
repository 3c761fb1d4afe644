"""The mass-balance model and the four classic methods on it."""
