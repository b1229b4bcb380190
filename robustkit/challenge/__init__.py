"""Sets one row of a report against the reference. `check` does that for each pass, and the audit for each row.

The reference only samples, so its agreement proves nothing. But what it finds is a fact about the spec.
"""
