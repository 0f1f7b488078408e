"""What looks past the end of a method's loop: across kinks, and into other basins."""
