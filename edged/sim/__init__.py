"""A seeded road with known traffic. It proves geometry and logic, never accuracy on roads."""
