"""What every other package may use: errors, notices, wording, arrays and the operating system."""
