# No logger. logs/STAGE/metrics.csv and the report are still written.
