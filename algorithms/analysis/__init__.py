"""The algorithms that turn powers into tables and reports."""
