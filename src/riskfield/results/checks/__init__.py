"""The self-checks: warnings against trusting an estimate, and notes on what it assumes."""
