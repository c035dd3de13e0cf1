"""Public data sets as a log, a campaigns file and the settings that they need."""
