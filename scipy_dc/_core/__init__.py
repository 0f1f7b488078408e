"""What every method shares: the problem, the driver, line searches and stopping tests."""
