"""The seeded sweep that tests the error bound. `scripts/sweep` runs it."""
