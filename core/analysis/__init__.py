"""From powers to answers. Each analysis gives an object with a `table()` and a `report()`."""
