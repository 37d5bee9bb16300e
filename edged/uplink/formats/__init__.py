"""Our stored messages as each city platform wants them. They are turned as they are sent."""
