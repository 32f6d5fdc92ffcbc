"""Every threshold that can move a verdict, with its evidence. After a change to one, run the gate."""
