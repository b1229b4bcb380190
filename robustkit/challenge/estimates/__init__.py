"""The value of each check for one member, as an interval that holds it. An end that sampling cannot give stays open."""
