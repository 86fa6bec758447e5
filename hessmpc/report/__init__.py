"""Reports: offline HTML pages of text, tables and interactive plots."""
