"""The public API is a promise: a later release may add to these lists, but may not change or remove anything."""




STUDY = "study tariff start time_zone hours step max_starts min_pressure no_full_tanks"
EFFORT = "time_limit evaluations seed workers"
