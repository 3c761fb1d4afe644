"""Plain data (study, tariff, limits, schedule) and the files that hold it."""
