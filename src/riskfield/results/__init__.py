"""What is read off an estimate: the verdict, warnings, influences, design points and limits."""
