"""One reader for the tables and JSON series that meters, loggers and forecasters export."""
