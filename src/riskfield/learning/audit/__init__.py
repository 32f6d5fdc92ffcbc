"""The audit: runs that look for failure modes which the surrogates do not show."""
