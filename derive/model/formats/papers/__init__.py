"""Models from manuscripts: their mathematics, the systems that it makes up, and the values that they print."""
