"""A study's stored runs: the database, which model made each, and how they are judged."""
