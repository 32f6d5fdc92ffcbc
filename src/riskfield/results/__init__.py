"""What is read off an estimate: the verdict, checks, influences, corners, limits, what-if."""
