"""From the tables of a case file to the objects that they describe, one module for each part."""
