"""Spatial averaging. Each filter plans `Step`s over planes shaped (planes, rows, cols)."""
