"""What looks past the end of a method's loop: across kinks, off saddles, into other basins."""
