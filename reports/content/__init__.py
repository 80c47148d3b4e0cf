"""What the reports say, as data: sections, sentences, tables and figures."""
