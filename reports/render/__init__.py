"""Lays the content out as HTML, Word or PDF, and writes its figures and tables as files."""
