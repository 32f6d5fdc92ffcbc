"""Every threshold that can move a verdict, with its evidence. Run the gate after a change."""
