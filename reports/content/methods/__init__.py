"""Methods, written from the settings that each result was computed with."""
