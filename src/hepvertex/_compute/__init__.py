"""The maths: arrays in, arrays out. Nothing here knows the package's classes."""
