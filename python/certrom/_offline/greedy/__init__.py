"""The greedy loop, which only evaluates and extends, and the tests that end it."""
