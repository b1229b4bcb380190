"""Checks on a loop that holds a measured response. They judge the measured frequencies only."""
